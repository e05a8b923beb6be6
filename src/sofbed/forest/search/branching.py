"""Branch and bound on the VMs that the relaxation uses for two VNFs."""

import heapq
import itertools
from collections import defaultdict
from contextlib import suppress

import numpy as np

from sofbed.forest.search.job import Job
from sofbed.forest.search.runs import Floors, Runs, Use
from sofbed.forest.search.sites import Tree
from sofbed.forest.search.subsets import Relaxation

SLACK = 1e-9  # costs within this share of each other are equal


class Branching:
    """Improves on `best`, and raises `bound`, in as many goes as its user likes."""

    def __init__(self, job: Job, best: Tree) -> None:
        self.best = best
        self.work = 0
        self._job, self._floors = job, Floors(job)
        self._kept = job.sites.cost(job.kept)
        self._order = itertools.count(0, -1)  # the newest first among equals, to get deep soon
        self._open: list[tuple[float, int, frozenset[Use]]] = [(self._kept, 1, frozenset())]

    @property
    def bound(self) -> float:
        """No result of the job costs less."""
        if self._open and self._open[0][0] < self.best.cost * (1 - SLACK):
            return self._open[0][0]
        return self.best.cost

    def search(self, work: float, deadline: float) -> None:
        """Take at least one step, and stop once `work` is spent in all."""
        with suppress(TimeoutError):
            while self.bound < self.best.cost:
                self._step(deadline)
                self.work += self._job.work
                if self.work >= work:
                    break

    def _step(self, deadline: float) -> None:
        job, (floor, _, banned) = self._job, self._open[0]
        setups = job.setups
        for vm, place in banned:
            setups[place, vm] = np.inf
        limit = self.best.cost * (1 + SLACK) - self._kept
        relaxed = Relaxation(job, Runs(job, self._floors, setups), limit, deadline)
        heapq.heappop(self._open)
        if relaxed.cost > limit:
            return
        # A site with other VMs to spare can take a clash, so this is often a forest all the same.
        tree = job.sites.tree(job.kept + relaxed.steps)
        if tree.cost <= self.best.cost:
            self.best = tree
        places = defaultdict(list)
        for vm, place in sorted(set(relaxed.uses)):
            places[vm].append(place)
        vm = max(places, key=lambda vm: (len(places[vm]), -job.setup[vm]), default=-1)
        if len(places[vm]) > 1:
            cut = places[vm][len(places[vm]) // 2]
            for side in range(cut), range(cut, job.sites.length):
                more = banned | {(vm, place) for place in side}
                cost = max(floor, self._kept + relaxed.cost)
                heapq.heappush(self._open, (cost, next(self._order), more))
