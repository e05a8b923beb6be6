"""Runs: VNFs in a row, with no fork between them, each on a VM of its own."""

from functools import cached_property

import numpy as np

from sofbed.forest.graph import Floats
from sofbed.forest.search.distances import min_plus
from sofbed.forest.search.job import Job
from sofbed.forest.strolls import exact_chains

Use = tuple[int, int]  # a VM, and the place in the chain of the VNF that it runs, from 0
_EXACT_UP_TO = 3  # VNFs: the ends differ, and so do neighbours


class Runs:
    """`cost[first place, first VM, last place, last VM]` never overstates a run.

    It is exact for short runs. A longer one may repeat a VM, unless it starts at a source.
    """

    def __init__(self, job: Job, floors: "Floors", setups: Floats) -> None:
        """`setups[place, VM]` is at least the VM's own cost, and infinite to forbid that use."""
        length, count = job.sites.length, len(job.vms)
        self._setups = setups
        self._between = job.from_vms[:, job.vm_sites]
        self._apart = np.where(np.eye(count, dtype=bool), np.inf, 0)
        self._walks = np.full((length, count, length, count), np.inf)
        for first in range(length):
            walks = np.where(self._apart, self._setups[first], np.inf)
            self._walks[first, :, first] = walks
            for last in range(first + 1, length):
                walks = min_plus(walks, self._hops(last)) + self._apart
                self._walks[first, :, last] = walks
        self.cost = self._walks.copy()
        for first in range(length - _EXACT_UP_TO):
            for last, floor in enumerate(floors.by_length[_EXACT_UP_TO:], first + _EXACT_UP_TO):
                if last < length:
                    own = self.cost[first, :, last]
                    np.maximum(own, np.maximum.outer(floor, floor), out=own)

        # From the nearest stage 0 that is to be had, by last place and VM.
        starts = [site for stage, site in job.roots if not stage]
        self._entry = job.from_vms[:, starts].min(axis=1)
        self.trunks = np.full((length, count), np.inf)
        self._exact = []
        if length and count:
            self.trunks = (self._entry[:, None, None] + self.cost[0]).min(axis=0)
        if length > _EXACT_UP_TO and count:
            self._exact = exact_chains(self._entry, self._between, list(self._setups))
            self.trunks[: len(self._exact)] = [[c.cost for c in own] for own in self._exact]

    def _hops(self, place: int) -> Floats:
        hops: Floats = self._between + self._apart + self._setups[place]
        return hops

    def run(self, first: int, first_vm: int, last: int, last_vm: int) -> list[Use]:
        uses = [(last_vm, last)]
        for place in range(last, first, -1):
            before = self._walks[first, first_vm, place - 1] + self._hops(place)[:, uses[-1][0]]
            uses.append((int(before.argmin()), place - 1))
        return uses[::-1]

    def trunk(self, last: int, last_vm: int) -> list[Use]:
        if last < len(self._exact):
            return [(vm, place) for place, vm in enumerate(self._exact[last][last_vm].vms)]
        first_vm = int((self._entry + self.cost[0, :, last, last_vm]).argmin())
        return self.run(0, first_vm, last, last_vm)


class Floors:
    """The least that a run of each length can cost, if it starts or ends at each VM."""

    def __init__(self, job: Job) -> None:
        self._job = job

    @cached_property
    def by_length(self) -> list[Floats]:
        job = self._job
        between, setups = job.from_vms[:, job.vm_sites], [job.setup] * job.sites.length
        chains = exact_chains(np.zeros(len(job.vms)), between, setups)
        return [np.array([chain.cost for chain in own]) for own in chains]
