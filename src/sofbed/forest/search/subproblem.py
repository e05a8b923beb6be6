"""The input of the exact search: the whole problem, or the repair of part of a forest."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sofbed.forest.graph import Floats
from sofbed.forest.search.sites import Sites, State, Step

# `segments` is exact for up to this many VNFs in a row, and needs a search for strolls past that.
ALWAYS_EXACT_LENGTH = 3
_PYTHON_OVERHEAD_WORK = 100_000  # for each size of subset and each stage
_STROLL_WORK = 10**7  # for each VNF past `ALWAYS_EXACT_LENGTH`


class Terminal(NamedTuple):
    """A group of sites that are already connected, and need a stage brought to any one of them."""

    stage: int
    sites: list[int]


class FreeVm(NamedTuple):
    """A VM that the search may use."""

    site: int
    setup_cost: float


@dataclass(frozen=True)
class Subproblem:
    """Terminals to connect to roots at the least cost. The search gives a VM as its index."""

    sites: Sites
    roots: list[State]  # where the stream is already available, at no cost
    terminals: list[Terminal]
    vms: list[FreeVm]  # sorted by site
    fixed_steps: list[Step]  # the rest of the forest, to which the solution is added

    @cached_property
    def source_sites(self) -> list[int]:
        """Return the sites of the roots that have stage 0."""
        return [root.site for root in self.roots if root.stage == 0]

    @cached_property
    def later_roots(self) -> list[State]:
        """Return the roots that have a stage after stage 0."""
        return [root for root in self.roots if root.stage > 0]

    @cached_property
    def vm_sites(self) -> list[int]:
        """Return each VM's site."""
        return [vm.site for vm in self.vms]

    @cached_property
    def first_vm_of_each_site(self) -> list[int]:
        """Return the index of the first VM at each site that has any."""
        sites = self.vm_sites
        return [vm for vm in range(len(sites)) if vm == 0 or sites[vm] != sites[vm - 1]]

    @cached_property
    def setup_costs(self) -> Floats:
        """Return each VM's setup cost."""
        return np.array([vm.setup_cost for vm in self.vms], float)

    @cached_property
    def distances_from_vms(self) -> Floats:
        """Return the distances from each VM (the row) to each site (the column)."""
        rows = [self.sites.distances.from_node(site) for site in self.vm_sites]
        return np.array(rows).reshape(len(rows), self.sites.graph.size)

    @cached_property
    def distances_between_vms(self) -> Floats:
        """Return the distances from each VM to each VM."""
        return self.distances_from_vms[:, self.vm_sites]

    @property
    def table_cells(self) -> int:
        """Return about how many numbers each table of `Relaxation` holds."""
        stage_count = self.sites.chain_length + 1
        subset_count = 1 << len(self.terminals)
        return subset_count * stage_count * (self.sites.graph.size + len(self.vms))

    @property
    def work(self) -> int:
        """Return an estimate of the work of solving one `Relaxation`."""
        terminal_count = len(self.terminals)
        site_count = self.sites.graph.size
        vm_count = len(self.vms)
        chain_length = self.sites.chain_length
        stage_count = chain_length + 1
        placement_count = chain_length * vm_count

        # Over all subsets, the number of splits into two sides grows as 3 ** terminal_count.
        split_work = int(3**terminal_count) * (3 * stage_count - 2) * site_count
        work_per_subset = stage_count * self.sites.distances.spread_work
        work_per_subset += placement_count * (site_count + placement_count)
        segment_work = placement_count * stage_count * vm_count**2 // 4
        segment_work += _STROLL_WORK * max(0, chain_length - ALWAYS_EXACT_LENGTH)
        overhead = _PYTHON_OVERHEAD_WORK * (terminal_count + 2) * stage_count
        return split_work + work_per_subset * (1 << terminal_count) + segment_work + overhead


def from_scratch(sites: Sites, destinations: list[State]) -> Subproblem:
    """Return the subproblem of serving the destinations from the sources, with every VM free."""
    vms = []
    for site, setup_costs in sorted(sites.setup_costs.items()):
        vms += [FreeVm(site, setup_cost) for setup_cost in setup_costs]
    return Subproblem(
        sites=sites,
        roots=[State(0, site) for site in sites.sources],
        terminals=[Terminal(state.stage, [state.site]) for state in destinations],
        vms=vms,
        fixed_steps=[],
    )
