"""k-strolls: for each VM, the cheapest chain of k different VMs from a source to it.

VMs are numbered from 0 here, and a set of them is a bit mask.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sofbed.forest.graph import Floats

# Counted in steps, not seconds, so that a plan does not depend on the machine. About 0.5 s.
STEP_BUDGET = 600_000
_FIRST_OPTIONS = 48  # more are ranked when they are needed


class Chain(NamedTuple):
    cost: float
    vms: tuple[int, ...]
    mask: int


_NO_CHAIN = Chain(math.inf, (), 0)


@dataclass(frozen=True)
class Strolls:
    chains: dict[int, Chain]  # by last VM; one that no chain can reach is left out
    ratio: float  # no chain costs more than this many times the cheapest; 1 if they are exact


def cheapest_chains(
    entry: Floats, between: Floats, setup: Floats, length: int, budget: int = STEP_BUDGET
) -> Strolls:
    """Solve for all last VMs at once.

    `entry` holds each VM's distance from its nearest source, and `between` their distances from
    each other. The search is exact while its budget lasts. After that, the longest exact chains
    are completed by cheapest insertion.
    """
    found = exact_chains(entry, between, [setup] * length, budget)
    exact = {vm: chain for vm, chain in enumerate(found[-1]) if chain.vms}
    if len(found) == length:
        return Strolls(exact, 1.0)

    chains, ratio = {}, 1.0
    least_setup = float(np.sort(setup)[: length - len(found)].sum())
    for last, short in exact.items():
        if chain := _completed(short, entry, between, setup, length):
            chains[last] = chain
            # Skipping VMs never lengthens a walk, so this much is needed for any full chain.
            floor = short.cost + least_setup
            if chain.cost > floor:
                ratio = max(ratio, chain.cost / floor if floor else math.inf)
    return Strolls(chains, ratio)


def exact_chains(
    entry: Floats, between: Floats, setups: Sequence[Floats], budget: int = STEP_BUDGET
) -> list[list[Chain]]:
    """The cheapest chains by length and last VM, for as many lengths as the budget allows.

    `setups` holds the VMs' costs at each place in the chain. One that is infinite forbids it.
    """
    search = _Search(entry, between, setups, budget)
    while search.length < len(setups) and search.deepen():
        pass
    return search.best


class _OutOfStepsError(Exception):
    pass


class _Search:
    """Dynamic programming on (length, last VM, VMs to avoid).

    The last is kept small: a VM is added to it only when the best chain so far runs into that VM.
    Few sets are then needed for each (length, last VM), however many VMs there are.
    """

    def __init__(
        self, entry: Floats, between: Floats, setups: Sequence[Floats], budget: int
    ) -> None:
        self._between, self._setups = between, setups
        self._steps_left = budget
        self._known: dict[tuple[int, int, int], Chain] = {}
        # For each length and last VM: the VMs that may come before, by the least they could cost.
        self._options: dict[tuple[int, int], list[tuple[float, int, float]]] = {}
        self._costs: list[Floats] = []  # of `best`
        self.best = [
            [
                Chain(cost, (vm,), 1 << vm) if cost < math.inf else _NO_CHAIN
                for vm, cost in enumerate((entry + setups[0]).tolist())
            ]
        ]

    @property
    def length(self) -> int:
        return len(self.best)

    def deepen(self) -> bool:
        """Find the chains that are one VM longer, if the budget allows."""
        length = self.length + 1
        shorter = np.array([chain.cost for chain in self.best[-1]])
        self._costs.append(shorter)
        for last in range(len(shorter)):
            self._options[length, last] = self._ranked(length, last, _FIRST_OPTIONS)
        try:
            self.best.append([self._solve(length, last, 0) for last in range(len(shorter))])
        except _OutOfStepsError:
            return False
        return True

    def _ranked(self, length: int, last: int, count: int) -> list[tuple[float, int, float]]:
        hops = self._between[last] + self._setups[length - 1][last]
        floors = self._costs[length - 2] + hops
        floors[last] = math.inf
        near = np.arange(len(floors))
        if count < len(floors):
            near = near[floors <= np.partition(floors, count)[count]]
        order = near[np.argsort(floors[near], kind="stable")[:count]]
        return list(zip(floors[order].tolist(), order.tolist(), hops[order].tolist(), strict=True))

    def _solve(self, length: int, last: int, avoid: int) -> Chain:
        best_cost, best = math.inf, _NO_CHAIN
        options = self._options[length, last]
        for floor, before, hop in options:
            if floor >= best_cost:
                break
            if before == options[-1][1]:
                options += self._ranked(length, last, 4 * len(options))[len(options) :]
            if not avoid >> before & 1:
                prefix = self._avoiding(length - 1, before, avoid | 1 << last, best_cost - hop)
                if prefix.cost + hop < best_cost:
                    best_cost, best = prefix.cost + hop, prefix
        return Chain(best_cost, (*best.vms, last), best.mask | 1 << last) if best.vms else best

    def _avoiding(self, length: int, last: int, avoid: int, limit: float) -> Chain:
        """The cheapest chain without the VMs in `avoid`, if one costs less than `limit`."""
        chain, avoided = self.best[length - 1][last], 0
        while chain.cost < limit:
            self._steps_left -= 1
            if self._steps_left < 0:
                raise _OutOfStepsError
            clash = chain.mask & avoid
            if not clash:
                return chain
            avoided |= clash & -clash
            key = length, last, avoided
            if key not in self._known:
                self._known[key] = self._solve(*key)
            chain = self._known[key]
        return _NO_CHAIN


def _completed(
    short: Chain, entry: Floats, between: Floats, setup: Floats, length: int
) -> Chain | None:
    vms, cost = list(short.vms), short.cost
    while len(vms) < length:
        detours = [entry + between[vms[0]] - entry[vms[0]]]
        detours += [between[a] + between[b] - between[a, b] for a, b in pairwise(vms)]
        extra = np.array(detours) + setup
        extra[:, vms] = math.inf
        place, vm = divmod(int(extra.argmin()), len(setup))
        if extra[place, vm] == math.inf:
            return None
        vms.insert(place, vm)
        cost += float(extra[place, vm])
    return Chain(cost, tuple(vms), sum(1 << vm for vm in vms))
