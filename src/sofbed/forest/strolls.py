"""k-strolls: for each VM, the cheapest chain of k different VMs from a source to it.

VMs are numbered from 0 here, and a set of them is a bit mask.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sofbed.forest.graph import Floats

# Counted in steps, not seconds, so that a plan does not depend on the machine. About 2 s.
STEP_BUDGET = 3_000_000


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
    search = _Search(entry + setup, between + setup, budget)
    while search.length < length and search.deepen():
        pass
    exact = {vm: chain for vm, chain in enumerate(search.best[-1]) if chain.vms}
    if search.length == length:
        return Strolls(exact, 1.0)

    chains, ratio = {}, 1.0
    least_setup = float(np.sort(setup)[: length - search.length].sum())
    for last, short in exact.items():
        if chain := _completed(short, entry, between, setup, length):
            chains[last] = chain
            # Skipping VMs never lengthens a walk, so this much is needed for any full chain.
            floor = short.cost + least_setup
            if chain.cost > floor:
                ratio = max(ratio, chain.cost / floor if floor else math.inf)
    return Strolls(chains, ratio)


class _OutOfStepsError(Exception):
    pass


class _Search:
    """Dynamic programming on (length, last VM, VMs to avoid).

    The last is kept small: a VM is added to it only when the best chain so far runs into that VM.
    Few sets are then needed for each (length, last VM), however many VMs there are.
    """

    def __init__(self, first: Floats, hop: Floats, budget: int) -> None:
        self._hop = hop  # [from, to], with the setup of `to`
        self._steps_left = budget
        self._known: dict[tuple[int, int, int], Chain] = {}
        # For each length and last VM: the VMs that may come before, by the least they could cost.
        self._options: dict[tuple[int, int], list[tuple[float, int, float]]] = {}
        self.best = [
            [
                Chain(cost, (vm,), 1 << vm) if cost < math.inf else _NO_CHAIN
                for vm, cost in enumerate(first.tolist())
            ]
        ]

    @property
    def length(self) -> int:
        return len(self.best)

    def deepen(self) -> bool:
        """Find the chains that are one VM longer, if the budget allows."""
        length = self.length + 1
        shorter = np.array([chain.cost for chain in self.best[-1]])
        for last in range(len(shorter)):
            hops = self._hop[:, last]
            options = zip((shorter + hops).tolist(), range(len(hops)), hops.tolist(), strict=True)
            self._options[length, last] = sorted(option for option in options if option[1] != last)
        try:
            self.best.append([self._solve(length, last, 0) for last in range(len(shorter))])
        except _OutOfStepsError:
            return False
        return True

    def _solve(self, length: int, last: int, avoid: int) -> Chain:
        best_cost, best = math.inf, _NO_CHAIN
        for floor, before, hop in self._options[length, last]:
            if floor >= best_cost:
                break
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
