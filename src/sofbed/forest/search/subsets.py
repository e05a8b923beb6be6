"""Dreyfus and Wagner's dynamic program over subsets of the terminals, with stages.

Between two forks the stream follows shortest paths and one run of VNFs. Different runs may use the
same VM, so the result is a lower bound, and the optimum if they don't.

A fork whose two sides run their next VNF at one site is never needed, and is not allowed. It would
be a cheap way to end a run, and so to use a cheap VM again.
"""

import time
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sofbed.forest.graph import Floats
from sofbed.forest.search.distances import CHUNK, min_plus
from sofbed.forest.search.job import Job
from sofbed.forest.search.runs import Runs, Use
from sofbed.forest.search.sites import Step

Masks = NDArray[np.int32]


@lru_cache(maxsize=16)
def _levels(count: int) -> list[tuple[Masks, Masks]]:
    """For each size, the subsets, and for each of them one side of every split in two."""
    every = np.arange(1 << count, dtype=np.int32)
    members = every[:, None] >> np.arange(count, dtype=np.int32) & 1
    levels = []
    for size in range(1, count + 1):
        subsets = every[members.sum(axis=1) == size]
        bits = 1 << members[subsets].nonzero()[1].astype(np.int32).reshape(-1, size)
        levels.append((subsets, bits @ members[1 : 1 << size - 1, :size].T))
    return levels


def _sides(subset: int) -> Masks:
    side, sides = subset, []
    while (side := side - 1 & subset) > subset ^ side:
        sides.append(side)
    return np.array(sides, np.int32)


def _least(values: Floats) -> Any:
    """The least value and then its indices. Infinity if there is none."""
    if not values.size:
        return np.inf, *[0] * values.ndim
    place = np.unravel_index(values.argmin(), values.shape)
    return values[place], *map(int, place)


class Relaxation:
    """Each table gives the cost of serving a subset of the terminals from some starting point.

    Costs above `limit` may be overstated. Raises `TimeoutError` at the deadline.
    """

    def __init__(self, job: Job, runs: Runs, limit: float, deadline: float) -> None:
        self._job, self._runs, self._distances = job, runs, job.sites.distances
        length, size, count = job.sites.length, job.sites.graph.size, 1 << len(job.terminals)
        vms, vnfs = len(job.vms), length * len(job.vms)
        self._tree = np.empty((count, length + 1, size))  # from a stage at a site
        self._fork = np.full((count, length + 1, size), np.inf)  # the same, splitting right there
        self._next = np.empty((count, length, size), np.int16)  # where a tree's first VNF runs
        self._regret = np.zeros((count, length, size))  # how much more it costs if not there
        self._enter = np.empty((count, length, vms))  # from the first VNF of a run
        self._leave = np.empty((count, length, vms))  # from just after the last
        self._single = np.empty(count)  # from one root
        self._rooted = np.empty(count)  # from any roots
        backwards = np.ascontiguousarray(runs.cost.reshape(vnfs, vnfs).T)
        stages, sites = np.array(job.roots).T
        for level, sides in _levels(len(job.terminals)):
            step = max(1, CHUNK // ((length + 1) * size * max(1, sides.shape[1])))
            for start in range(0, len(level), step):
                if time.monotonic() > deadline:
                    raise TimeoutError
                subsets, one = level[start : start + step], sides[start : start + step]
                other, n = subsets[:, None] ^ one, len(subsets)
                fork = self._forks(subsets, one, other)
                tree = self._distances.spread(fork.reshape(-1, size), limit).reshape(fork.shape)
                single = tree[:, 0, sites[stages == 0]].min(axis=1)
                if vnfs:
                    leave = self._leave[subsets] = tree[:, 1:, job.vm_sites]
                    enter = min_plus(leave.reshape(n, vnfs), backwards).reshape(leave.shape)
                    self._allow_runs(subsets, enter, tree[:, :-1])
                    single = np.minimum(single, (leave + runs.trunks).min(axis=(1, 2)))
                    self._enter[subsets] = enter
                later = tree[:, stages[stages > 0], sites[stages > 0]].min(axis=1, initial=np.inf)
                self._tree[subsets], self._single[subsets] = tree, np.minimum(single, later)
                split = (self._rooted[one] + self._rooted[other]).min(axis=1, initial=np.inf)
                self._rooted[subsets] = np.minimum(self._single[subsets], split)
        self.cost = float(self._rooted[-1])
        self.steps: list[Step] = []
        self.uses: list[Use] = []
        if self.cost <= limit:
            self._trace_roots(count - 1)

    def _allow_runs(self, subsets: Masks, enter: Floats, tree: Floats) -> None:
        """Lower `tree`, in place, where it pays to begin with a run."""
        firsts = self._job.first_at_site
        by_site, ways = np.minimum.reduceat(enter, firsts, axis=2), self._job.from_vms[firsts]
        step = max(1, CHUNK // (ways.size * enter.shape[1]))
        for start in range(0, len(subsets), step):
            rows = slice(start, start + step)
            offers = by_site[rows].transpose(2, 0, 1)[..., None] + ways[:, None, None]
            least = offers.min(axis=0)
            chosen = offers == least
            # Among equal offers the choice does not matter, since the regret is then 0.
            self._next[subsets[rows]] = np.tensordot(np.arange(len(ways)), chosen, 1)
            np.putmask(offers, chosen, np.inf)
            second = np.where(chosen.sum(axis=0) > 1, least, offers.min(axis=0))
            second, best = np.minimum(second, tree[rows]), np.minimum(least, tree[rows])
            self._regret[subsets[rows]] = second - np.where(best < np.inf, best, 0)
            tree[rows] = best

    def _pairs(self, one: Masks, other: Masks) -> Floats:
        """The cost of two subsets from the same stage and site."""
        both: Floats = self._tree[one]
        both += self._tree[other]
        if self._regret.size and self._job.vms:
            regret = np.minimum(self._regret[one], self._regret[other])
            both[..., :-1, :] += np.where(self._next[one] == self._next[other], regret, 0)
        return both

    def _forks(self, subsets: Masks, one: Masks, other: Masks) -> Floats:
        fork: Floats = self._fork[subsets]
        step = max(1, CHUNK // fork.size)
        for start in range(0, one.shape[1], step):
            both = self._pairs(one[:, start : start + step], other[:, start : start + step])
            np.minimum(fork, both.min(axis=1), out=fork)
        for index, (stage, sites) in enumerate(self._job.terminals):
            if not one.shape[1] or len(sites) > 1:
                # Reaching one of a terminal's sites is reaching them all.
                rows = np.flatnonzero(subsets >> index & 1)[:, None]
                least = fork[rows, stage, sites].min(axis=1, keepdims=True)
                fork[rows, stage, sites] = least if one.shape[1] else 0
        self._fork[subsets] = fork
        return fork

    # The rest retraces the choices behind the cost, and collects their steps.

    def _trace_roots(self, subset: int) -> None:
        if self._rooted[subset] < self._single[subset]:
            sides = _sides(subset)
            side = int(sides[(self._rooted[sides] + self._rooted[subset ^ sides]).argmin()])
            self._trace_roots(side)
            self._trace_roots(subset ^ side)
            return
        first = [site for stage, site in self._job.roots if not stage]
        later = [state for state in self._job.roots if state[0]]
        prices = np.full((1, self._fork.shape[2]), np.inf)
        prices[0, first] = 0
        nearest = self._distances.spread(prices, self.cost * (1 + 1e-9))[0]
        plain, fork = _least(nearest + self._fork[subset, 0])
        by_trunk, last, vm = _least(self._leave[subset] + self._runs.trunks)
        by_later, root = _least(np.array([self._tree[subset][state] for state in later]))
        if by_later <= min(plain, by_trunk):
            self._trace_tree(subset, *later[root])
            return
        run = self._runs.trunk(last, vm) if by_trunk < plain else []
        target = self._job.vm_sites[run[0][0]] if run else fork
        self._trace_run(subset, 0, first[self._distances.row(target)[first].argmin()], run)

    def _trace_tree(self, subset: int, stage: int, site: int, second_best: bool = False) -> None:
        row, run = self._distances.row(site), []
        if stage < self._job.sites.length:
            at = np.array(self._job.vm_sites, int)
            offers = row[at] + self._enter[subset, stage]
            if second_best:
                offers[at == at[offers.argmin()]] = np.inf
            by_run, first_vm = _least(offers)
            if by_run < (row + self._fork[subset, stage]).min():
                _, last, vm = _least(self._runs.cost[stage, first_vm] + self._leave[subset])
                run = self._runs.run(stage, first_vm, last, vm)
        self._trace_run(subset, stage, site, run)

    def _trace_run(self, subset: int, stage: int, site: int, run: list[Use]) -> None:
        self.uses += run
        for vm, _ in run:
            site = self._go(stage, site, self._job.vm_sites[vm])
            self.steps.append(((stage, site), (stage + 1, site)))
            stage += 1
        fork = int((self._distances.row(site) + self._fork[subset, stage]).argmin())
        sites = [self._go(stage, site, fork)]
        for index, terminal in enumerate(self._job.terminals):
            if subset >> index & 1 and terminal.stage == stage and fork in terminal.sites:
                sites = terminal.sites
        if len(sides := _sides(subset)):
            _, best, at = _least(self._pairs(sides, subset ^ sides)[:, stage, sites])
            pair, here, yielding = [int(sides[best]), subset ^ int(sides[best])], sites[at], None
            if stage < self._job.sites.length and self._job.vms:
                regrets, nexts = self._regret[pair, stage, here], self._next[pair, stage, here]
                yielding = pair[regrets.argmin()] if nexts[0] == nexts[1] else None
            for side in pair:
                self._trace_tree(side, stage, here, second_best=side == yielding)

    def _go(self, stage: int, start: int, end: int) -> int:
        self.steps += [((stage, a), (stage, b)) for a, b in self._distances.path(start, end)]
        return end
