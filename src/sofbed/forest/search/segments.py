"""The costs of segments: consecutive VNFs on different VMs, with no branch point between them.

A segment's cost is the setup of its VMs plus the distances between them. A trunk is a segment
that starts with the chain's first VNF, together with the path to it from the nearest source.
"""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sofbed.forest.graph import Floats
from sofbed.forest.search.distances import min_plus
from sofbed.forest.search.subproblem import ALWAYS_EXACT_LENGTH, Subproblem
from sofbed.forest.strolls import Stroll, exact_strolls


class Placement(NamedTuple):
    """A VM that runs the VNF at one position of the chain."""

    vm: int
    position: int


class SegmentBounds:
    """Lower bounds on the cost of long segments, which hold whichever placements are forbidden."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem

    @cached_property
    def by_length(self) -> list[Floats]:
        """Return, as `result[length - 1][vm]`, the least cost of a segment with `vm` at one end."""
        subproblem = self._subproblem
        strolls_by_length = exact_strolls(
            source_distances=np.zeros(len(subproblem.vms)),
            vm_distances=subproblem.distances_between_vms,
            setup_costs_by_position=[subproblem.setup_costs] * subproblem.sites.chain_length,
        )
        return [np.array([stroll.cost for stroll in strolls]) for strolls in strolls_by_length]


class Segments:
    """Tables of the cheapest segments and trunks that use no forbidden placement.

    The tables are `costs[first position, first VM, last position, last VM]` and
    `trunk_costs[last position, last VM]`. They never overstate a cost.

    A segment's two ends differ, and so do neighbours in it. That makes it exact for up to three
    VNFs. A longer one may repeat a VM. A longer trunk may do so only if the search for strolls
    runs out of steps.
    """

    def __init__(
        self, subproblem: Subproblem, bounds: SegmentBounds, forbidden: Collection[Placement] = ()
    ) -> None:
        chain_length = subproblem.sites.chain_length
        vm_count = len(subproblem.vms)
        self._vm_distances = subproblem.distances_between_vms
        self._setup_costs = np.tile(subproblem.setup_costs, (chain_length, 1))  # by position and VM
        for placement in forbidden:
            self._setup_costs[placement.position, placement.vm] = np.inf
        self._is_same_vm = np.eye(vm_count, dtype=bool)
        self._same_vm_penalty = np.where(self._is_same_vm, np.inf, 0)

        self._walk_costs = self._cheapest_walks()
        self.costs = self._walk_costs.copy()
        if chain_length > ALWAYS_EXACT_LENGTH:
            self._raise_long_segments(bounds)

        to_sources = subproblem.distances_from_vms[:, subproblem.source_sites]
        self._source_distances = to_sources.min(axis=1)
        self.trunk_costs = np.full((chain_length, vm_count), np.inf)
        self._exact_trunks: list[list[Stroll]] = []  # by last position and last VM
        if chain_length > 0 and vm_count > 0:
            self.trunk_costs = (self._source_distances[:, None, None] + self.costs[0]).min(axis=0)
        if chain_length > ALWAYS_EXACT_LENGTH and vm_count > 0:
            self._exact_trunks = exact_strolls(
                self._source_distances, self._vm_distances, list(self._setup_costs)
            )
            for last_position, strolls in enumerate(self._exact_trunks):
                self.trunk_costs[last_position] = [stroll.cost for stroll in strolls]

    def segment(self, first: Placement, last: Placement) -> list[Placement]:
        """Return the placements of the cheapest segment between two ends, in chain order."""
        backwards = [last]
        vm = last.vm
        for position in range(last.position, first.position, -1):
            to_previous = self._walk_costs[first.position, first.vm, position - 1]
            vm = int((to_previous + self._hop_costs(position)[:, vm]).argmin())
            backwards.append(Placement(vm, position - 1))
        return backwards[::-1]

    def trunk(self, last: Placement) -> list[Placement]:
        """Return the placements of the cheapest trunk that ends with `last`, in chain order."""
        if last.position < len(self._exact_trunks):
            stroll = self._exact_trunks[last.position][last.vm]
            return [Placement(vm, position) for position, vm in enumerate(stroll.vms)]
        by_first_vm = self._source_distances + self.costs[0, :, last.position, last.vm]
        return self.segment(Placement(int(by_first_vm.argmin()), 0), last)

    def _hop_costs(self, position: int) -> Floats:
        """Return the cost of going from each VM to each other VM, and running this VNF there."""
        costs: Floats = self._vm_distances + self._same_vm_penalty + self._setup_costs[position]
        return costs

    def _cheapest_walks(self) -> Floats:
        """Return `costs` for walks in which each VM differs from the first and the one before."""
        chain_length, vm_count = self._setup_costs.shape
        table = np.full((chain_length, vm_count, chain_length, vm_count), np.inf)
        for first in range(chain_length):
            costs = np.where(self._is_same_vm, self._setup_costs[first], np.inf)
            table[first, :, first] = costs
            for last in range(first + 1, chain_length):
                costs = min_plus(costs, self._hop_costs(last)) + self._same_vm_penalty
                table[first, :, last] = costs
        return table

    def _raise_long_segments(self, bounds: SegmentBounds) -> None:
        """Raise the cost of each segment that may repeat a VM to the bounds for its two ends."""
        chain_length = len(self.costs)
        for length in range(ALWAYS_EXACT_LENGTH + 1, len(bounds.by_length) + 1):
            by_one_end = bounds.by_length[length - 1]
            by_both_ends = np.maximum.outer(by_one_end, by_one_end)
            for first in range(chain_length - length + 1):
                costs = self.costs[first, :, first + length - 1]
                np.maximum(costs, by_both_ends, out=costs)
