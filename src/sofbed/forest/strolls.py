"""Solve the k-stroll problem: for each VM, the cheapest walk to it through k different VMs.

A stroll starts at a source. Its cost is its length plus the setup costs of its VMs. VMs are
numbered from 0 here, and a set of VMs is a bit mask. The functions share these parameters:

- `source_distances[v]` is the distance to VM v from its nearest source.
- `vm_distances[u, v]` is the distance between VMs u and v.
- `setup_costs[v]` is the setup cost of VM v.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sofbed.forest.graph import Floats

# The budget counts steps, not seconds, so that a plan does not depend on the machine's speed.
STEP_BUDGET = 600_000  # about 0.5 s
_INITIAL_CANDIDATES = 48  # more are ranked only when the search needs them
_CANDIDATE_GROWTH = 4  # the factor by which their number then grows


class Stroll(NamedTuple):
    """A sequence of different VMs, with its cost and the same VMs as a bit mask."""

    cost: float
    vms: tuple[int, ...]
    vm_mask: int


_NO_STROLL = Stroll(math.inf, (), 0)

# A VM that may come just before the last: the least that the whole stroll could then cost, the VM,
# and the cost of the last hop with its setup. A plain tuple, because the search makes very many.
_Candidate = tuple[float, int, float]


@dataclass(frozen=True)
class Strolls:
    """The best stroll found to each VM, and how near to the cheapest they are."""

    by_last_vm: dict[int, Stroll]  # a VM that no stroll can reach is left out
    ratio: float  # no stroll costs more than this many times the cheapest; 1 if all are exact


def cheapest_strolls(
    source_distances: Floats,
    vm_distances: Floats,
    setup_costs: Floats,
    length: int,
    budget: int = STEP_BUDGET,
) -> Strolls:
    """Return the cheapest stroll through `length` VMs to every VM.

    Guarantee: the strolls are exact if the search ends within `budget` steps. Otherwise the
    longest exact strolls are completed by cheapest insertion, and the result's `ratio` bounds
    their cost.

    Complexity: O(k M^2) to rank candidates, and at most `budget` steps of a search that is
    exponential in k in the worst case. Cheapest insertion takes O(k^2 M^2).

    Source: ours. The paper uses a 2-approximation here, but chains are short enough to be exact.
    """
    by_length = exact_strolls(source_distances, vm_distances, [setup_costs] * length, budget)
    longest_exact = {vm: stroll for vm, stroll in enumerate(by_length[-1]) if stroll.vms}
    missing_vms = length - len(by_length)
    if missing_vms == 0:
        return Strolls(longest_exact, ratio=1.0)

    by_last_vm = {}
    ratio = 1.0
    least_missing_setup = float(np.sort(setup_costs)[:missing_vms].sum())
    for last_vm, partial in longest_exact.items():
        stroll = _extend_by_insertion(partial, source_distances, vm_distances, setup_costs, length)
        if stroll is None:
            continue
        by_last_vm[last_vm] = stroll
        # Skipping VMs never makes a walk longer, so every full stroll costs at least this much.
        lower_bound = partial.cost + least_missing_setup
        if stroll.cost > lower_bound:
            ratio = max(ratio, stroll.cost / lower_bound if lower_bound else math.inf)
    return Strolls(by_last_vm, ratio)


def exact_strolls(
    source_distances: Floats,
    vm_distances: Floats,
    setup_costs_by_position: Sequence[Floats],
    budget: int = STEP_BUDGET,
) -> list[list[Stroll]]:
    """Return the cheapest strolls as `result[length - 1][last VM]`, for lengths within the budget.

    `setup_costs_by_position` has the VMs' costs for each position in the chain. An infinite cost
    forbids that VM in that position. A stroll that does not exist has an infinite cost.
    """
    search = _StrollSearch(source_distances, vm_distances, setup_costs_by_position, budget)
    try:
        while len(search.best) < len(setup_costs_by_position):
            search.add_length()
    except _OutOfStepsError:
        pass  # the lengths that were finished are still exact
    return search.best


class _OutOfStepsError(Exception):
    """The search has used its whole budget."""


class _StrollSearch:
    """A dynamic program over the length, the last VM, and a set of VMs to exclude.

    The set is kept small: a VM is added to it only when the best stroll so far uses that VM.
    Few sets are then needed for each length and last VM, however many VMs there are.
    """

    def __init__(
        self,
        source_distances: Floats,
        vm_distances: Floats,
        setup_costs_by_position: Sequence[Floats],
        budget: int,
    ) -> None:
        self._vm_distances = vm_distances
        self._setup_costs_by_position = setup_costs_by_position
        self._steps_left = budget
        # By length, last VM and excluded VMs.
        self._solved: dict[tuple[int, int, int], Stroll] = {}
        # By length and last VM, with the most promising first.
        self._candidates: dict[tuple[int, int], list[_Candidate]] = {}
        first_costs = (source_distances + setup_costs_by_position[0]).tolist()
        single_vm_strolls = [
            Stroll(cost, (vm,), 1 << vm) if cost < math.inf else _NO_STROLL
            for vm, cost in enumerate(first_costs)
        ]
        self.best = [single_vm_strolls]  # by length - 1, and then by last VM
        self._best_costs: list[Floats] = []  # the costs of `best`, as arrays

    def add_length(self) -> None:
        """Append to `best` the cheapest strolls that are one VM longer."""
        length = len(self.best) + 1
        vms = range(len(self.best[-1]))
        self._best_costs.append(np.array([stroll.cost for stroll in self.best[-1]]))
        for vm in vms:
            self._candidates[length, vm] = self._rank_candidates(length, vm, _INITIAL_CANDIDATES)
        self.best.append([self._solve(length, vm, excluded=0) for vm in vms])

    def _rank_candidates(self, length: int, last_vm: int, count: int) -> list[_Candidate]:
        """Return the `count` most promising VMs to come just before `last_vm`."""
        hop_costs = self._vm_distances[last_vm] + self._setup_costs_by_position[length - 1][last_vm]
        lower_bounds = self._best_costs[length - 2] + hop_costs
        lower_bounds[last_vm] = math.inf
        vms = np.arange(len(lower_bounds))
        if count < len(vms):  # avoid sorting them all
            vms = vms[lower_bounds <= np.partition(lower_bounds, count)[count]]
        ranked = vms[np.argsort(lower_bounds[vms], kind="stable")[:count]]
        columns = lower_bounds[ranked].tolist(), ranked.tolist(), hop_costs[ranked].tolist()
        return list(zip(*columns, strict=True))

    def _solve(self, length: int, last_vm: int, excluded: int) -> Stroll:
        """Return the cheapest stroll of this length to `last_vm` that uses no excluded VM."""
        best_cost = math.inf
        best_prefix = _NO_STROLL
        excluded_from_prefix = excluded | (1 << last_vm)
        candidates = self._candidates[length, last_vm]
        for candidate in candidates:
            lower_bound, previous_vm, hop_cost = candidate
            if lower_bound >= best_cost:
                break
            if candidate is candidates[-1]:
                # Extend the stored list in place, so that this loop and later ones see the rest.
                ranked = self._rank_candidates(length, last_vm, _CANDIDATE_GROWTH * len(candidates))
                candidates += ranked[len(candidates) :]
            if (excluded >> previous_vm) & 1:
                continue
            prefix = self._cheapest_without(
                length - 1, previous_vm, excluded_from_prefix, best_cost - hop_cost
            )
            if prefix.cost + hop_cost < best_cost:
                best_cost = prefix.cost + hop_cost
                best_prefix = prefix
        if best_prefix is _NO_STROLL:
            return _NO_STROLL
        return Stroll(best_cost, (*best_prefix.vms, last_vm), best_prefix.vm_mask | (1 << last_vm))

    def _cheapest_without(
        self, length: int, last_vm: int, excluded: int, cost_limit: float
    ) -> Stroll:
        """Return what `_solve` would if that costs less than the limit, and else `_NO_STROLL`.

        It excludes one VM at a time, so that most of its answers are stored already.
        """
        stroll = self.best[length - 1][last_vm]
        excluded_so_far = 0
        while stroll.cost < cost_limit:
            self._steps_left -= 1
            if self._steps_left < 0:
                raise _OutOfStepsError
            conflicts = stroll.vm_mask & excluded
            if not conflicts:
                return stroll
            excluded_so_far |= conflicts & -conflicts  # the lowest bit that is set
            key = length, last_vm, excluded_so_far
            if key not in self._solved:
                self._solved[key] = self._solve(*key)
            stroll = self._solved[key]
        return _NO_STROLL


def _extend_by_insertion(
    partial: Stroll,
    source_distances: Floats,
    vm_distances: Floats,
    setup_costs: Floats,
    length: int,
) -> Stroll | None:
    """Insert the VM that adds the least cost, until there are `length`. None if too few exist."""
    vms = list(partial.vms)
    cost = partial.cost
    while len(vms) < length:
        # detours[i][v] is the extra distance if VM v is inserted before vms[i].
        detours = [source_distances + vm_distances[vms[0]] - source_distances[vms[0]]]
        for a, b in pairwise(vms):
            detours.append(vm_distances[a] + vm_distances[b] - vm_distances[a, b])
        extra_costs = np.array(detours) + setup_costs
        extra_costs[:, vms] = math.inf
        position, vm = divmod(int(extra_costs.argmin()), len(setup_costs))
        if extra_costs[position, vm] == math.inf:
            return None
        vms.insert(position, vm)
        cost += float(extra_costs[position, vm])
    return Stroll(cost, tuple(vms), sum(1 << vm for vm in vms))
