"""What the exact search is asked: a whole problem, or the mending of a forest."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sofbed.forest.graph import Floats
from sofbed.forest.search.sites import Sites, State, Step


class Terminal(NamedTuple):
    """Sites that are joined already, and need a stage brought to any one of them."""

    stage: int
    sites: list[int]


@dataclass(frozen=True)
class Job:
    sites: Sites
    roots: list[State]  # where stages can be had for nothing
    terminals: list[Terminal]
    vms: list[tuple[int, float]]  # the site and setup cost of each free one, by site
    kept: list[Step]  # what the result is added to

    @cached_property
    def vm_sites(self) -> list[int]:
        return [site for site, _ in self.vms]

    @cached_property
    def first_at_site(self) -> list[int]:
        at = self.vm_sites
        return [vm for vm in range(len(at)) if not vm or at[vm] != at[vm - 1]]

    @cached_property
    def setup(self) -> Floats:
        return np.array([cost for _, cost in self.vms], float)

    @property
    def setups(self) -> Floats:
        """By place in the chain, and VM."""
        return np.tile(self.setup, (self.sites.length, 1))

    @cached_property
    def from_vms(self) -> Floats:
        rows = [self.sites.distances.row(site) for site in self.vm_sites]
        return np.array(rows).reshape(len(rows), self.sites.graph.size)

    @property
    def cells(self) -> int:
        """The size of each table that `subsets` fills."""
        per_stage = self.sites.graph.size + len(self.vms)
        return (self.sites.length + 1) * per_stage << len(self.terminals)

    @property
    def work(self) -> int:
        """About how many additions one run of `subsets` takes."""
        count, size, stages = len(self.terminals), self.sites.graph.size, self.sites.length + 1
        vnfs = self.sites.length * len(self.vms)
        each = stages * self.sites.distances.spread_work + vnfs * (size + vnfs)
        strolls = 10**7 * max(0, self.sites.length - 3)
        fixed = 100_000 * (count + 2) * stages + vnfs * stages * len(self.vms) ** 2 // 4 + strolls
        return int(3**count * (3 * stages - 2) * size) + (each << count) + fixed


def whole(sites: Sites, destinations: list[State]) -> Job:
    return Job(
        sites,
        [(0, site) for site in sites.sources],
        [Terminal(stage, [site]) for stage, site in destinations],
        [(site, cost) for site, costs in sorted(sites.setups.items()) for cost in costs],
        [],
    )
