"""Dreyfus and Wagner's dynamic program for Steiner trees, extended with stages and VNFs.

Between two branch points, the stream follows shortest paths and at most one segment of VNFs (see
`segments`). Different segments may use the same VM. So the result is a lower bound, and it is the
optimum if no VM is used twice.

A branch point whose two sides run their next VNF at the same site is never needed, because it
could come after that VNF. It is forbidden, since it would be a cheap means of ending a segment and
using a cheap VM again. Where both sides prefer one site, one side pays its "regret": the extra
cost of its second-best choice.

A subset of the terminals is a bit mask. A "split" divides a subset into two non-empty sides.
"""

import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sofbed.forest.graph import Floats
from sofbed.forest.search.distances import CHUNK_SIZE, min_plus
from sofbed.forest.search.segments import Placement, Segments
from sofbed.forest.search.sites import State, Step
from sofbed.forest.search.subproblem import Subproblem

COST_TOLERANCE = 1e-9  # costs within this share of each other are equal

Subsets = NDArray[np.int32]


class Relaxation:
    """The solution of a subproblem in which different segments may use the same VM.

    Its results are `cost`, and, if that is at most `cost_limit`, the `steps` and `placements`
    that have this cost. A cost above the limit may be overstated. The constructor does all the
    work, and raises `TimeoutError` at the deadline.

    Guarantee: no valid solution of the subproblem costs less than both `cost` and `cost_limit`.

    Complexity: with t terminals, O(3^t k n) for the splits, plus 2^t (k + 1) shortest-path
    searches and O(2^t k M (n + k M)) for the segments.

    Source: Dreyfus and Wagner, The Steiner Problem in Graphs. The stages and VNFs are ours.
    """

    def __init__(
        self, subproblem: Subproblem, segments: Segments, cost_limit: float, deadline: float
    ) -> None:
        tables = _Tables(subproblem, segments)
        tables.fill(cost_limit, deadline)
        all_terminals = (1 << len(subproblem.terminals)) - 1
        self.cost = float(tables.from_any_roots[all_terminals])
        tracer = _Tracer(subproblem, segments, tables, self.cost)
        if self.cost <= cost_limit:
            tracer.trace_from_any_roots(all_terminals)
        self.steps = tracer.steps
        self.placements = tracer.placements


class _Tables:
    """The costs of serving each subset of the terminals, from each kind of starting point."""

    def __init__(self, subproblem: Subproblem, segments: Segments) -> None:
        self._subproblem = subproblem
        self._segments = segments
        chain_length = subproblem.sites.chain_length
        subset_count = 1 << len(subproblem.terminals)
        site_count = subproblem.sites.graph.size
        placement_count = chain_length * len(subproblem.vms)
        self.has_vnfs = placement_count > 0

        # By subset, stage and site.
        by_state = (subset_count, chain_length + 1, site_count)
        self.from_state = np.empty(by_state)
        self.from_branch_point = np.full(by_state, np.inf)  # if the tree branches or ends there
        # The same, without the last stage: where the tree of `from_state` runs its first VNF, and
        # how much more it would cost if that site were forbidden.
        by_earlier_state = (subset_count, chain_length, site_count)
        self.first_vnf_site = np.empty(by_earlier_state, np.int16)
        self.regret = np.zeros(by_earlier_state)
        # By subset, position and VM.
        by_placement = (subset_count, chain_length, len(subproblem.vms))
        self.from_segment_start = np.empty(by_placement)  # including that first VNF
        self.after_segment_end = np.empty(by_placement)  # not including that last VNF
        # By subset.
        self.from_one_root = np.empty(subset_count)
        self.from_any_roots = np.empty(subset_count)

        segment_matrix = segments.costs.reshape(placement_count, placement_count)
        self._segments_by_last_and_first = np.ascontiguousarray(segment_matrix.T)
        self._source_sites = np.array(subproblem.source_sites, int)
        self._later_root_stages = np.array([root.stage for root in subproblem.later_roots], int)
        self._later_root_sites = np.array([root.site for root in subproblem.later_roots], int)

    def fill(self, cost_limit: float, deadline: float) -> None:
        """Fill the tables from the smallest subsets to the largest, many subsets at a time."""
        state_count = self.from_state[0].size
        for level in _subsets_by_size(len(self._subproblem.terminals)):
            split_count = level.sides.shape[1]
            subsets_per_chunk = max(1, CHUNK_SIZE // (state_count * max(1, split_count)))
            for start in range(0, len(level.subsets), subsets_per_chunk):
                if time.monotonic() > deadline:
                    raise TimeoutError
                chunk = slice(start, start + subsets_per_chunk)
                self._fill_subsets(level.subsets[chunk], level.sides[chunk], cost_limit)

    def split_costs(self, sides: Subsets, other_sides: Subsets) -> Floats:
        """Return the cost of serving both sides of each split from the same stage and site."""
        costs: Floats = self.from_state[sides]
        costs += self.from_state[other_sides]
        if self.has_vnfs:
            same_site = self.first_vnf_site[sides] == self.first_vnf_site[other_sides]
            least_regret = np.minimum(self.regret[sides], self.regret[other_sides])
            costs[..., :-1, :] += np.where(same_site, least_regret, 0)
        return costs

    def _fill_subsets(self, subsets: Subsets, sides: Subsets, cost_limit: float) -> None:
        """Fill all tables for subsets of one size. `sides` has a row of splits for each."""
        sites = self._subproblem.sites
        other_sides = subsets[:, None] ^ sides

        # 1. The tree branches at once.
        branch_costs = self._branch_point_costs(subsets, sides, other_sides)
        self.from_branch_point[subsets] = branch_costs

        # 2. Or it first follows a shortest path to a branch point.
        rows = branch_costs.reshape(-1, sites.graph.size)
        tree_costs = sites.distances.spread(rows, cost_limit).reshape(branch_costs.shape)
        from_source = tree_costs[:, 0, self._source_sites].min(axis=1)

        # 3. Or it passes through a segment before that.
        if self.has_vnfs:
            after_end = tree_costs[:, 1:, self._subproblem.vm_sites]
            from_start = min_plus(
                after_end.reshape(len(subsets), -1), self._segments_by_last_and_first
            ).reshape(after_end.shape)
            self.after_segment_end[subsets] = after_end
            self.from_segment_start[subsets] = from_start
            self._start_with_segments(subsets, from_start, tree_costs[:, :-1])
            through_trunk = (after_end + self._segments.trunk_costs).min(axis=(1, 2))
            from_source = np.minimum(from_source, through_trunk)
        self.from_state[subsets] = tree_costs

        # 4. The subset is served by one tree from the best root, or is split between several.
        at_later_roots = tree_costs[:, self._later_root_stages, self._later_root_sites]
        one_root = np.minimum(from_source, at_later_roots.min(axis=1, initial=np.inf))
        by_split = self.from_any_roots[sides] + self.from_any_roots[other_sides]
        self.from_one_root[subsets] = one_root
        self.from_any_roots[subsets] = np.minimum(one_root, by_split.min(axis=1, initial=np.inf))

    def _branch_point_costs(self, subsets: Subsets, sides: Subsets, other_sides: Subsets) -> Floats:
        """Return the cost of each subset's best split at each state, or 0 at a single terminal."""
        costs: Floats = self.from_branch_point[subsets]
        split_count = sides.shape[1]
        splits_per_chunk = max(1, CHUNK_SIZE // costs.size)
        for start in range(0, split_count, splits_per_chunk):
            chunk = slice(start, start + splits_per_chunk)
            by_split = self.split_costs(sides[:, chunk], other_sides[:, chunk])
            np.minimum(costs, by_split.min(axis=1), out=costs)

        are_single_terminals = split_count == 0
        for index, terminal in enumerate(self._subproblem.terminals):
            if are_single_terminals or len(terminal.sites) > 1:
                rows = np.flatnonzero((subsets >> index) & 1)[:, None]
                at_terminal = (rows, terminal.stage, terminal.sites)
                if are_single_terminals:
                    costs[at_terminal] = 0
                else:
                    # To reach one of a terminal's sites is to reach them all.
                    costs[at_terminal] = costs[at_terminal].min(axis=1, keepdims=True)
        return costs

    def _start_with_segments(
        self, subsets: Subsets, from_segment_start: Floats, tree_costs: Floats
    ) -> None:
        """Lower `tree_costs` in place where a segment should come first, and record the regrets."""
        first_vms = self._subproblem.first_vm_of_each_site
        from_vm_site = np.minimum.reduceat(from_segment_start, first_vms, axis=2)
        distances = self._subproblem.distances_from_vms[first_vms]
        chain_length = self._subproblem.sites.chain_length
        subsets_per_chunk = max(1, CHUNK_SIZE // (distances.size * chain_length))
        for start in range(0, len(subsets), subsets_per_chunk):
            rows = slice(start, start + subsets_per_chunk)
            # By the site of the first VNF, and then by subset, stage and starting site.
            options = from_vm_site[rows].transpose(2, 0, 1)[..., None] + distances[:, None, None]
            best_option = options.min(axis=0)
            is_best = options == best_option
            # This sums the indices of the best options, so it is wrong if several are equal. That
            # does not matter, because the regret is then 0.
            self.first_vnf_site[subsets[rows]] = np.tensordot(np.arange(len(distances)), is_best, 1)
            np.putmask(options, is_best, np.inf)
            second_option = np.where(is_best.sum(axis=0) > 1, best_option, options.min(axis=0))

            best = np.minimum(best_option, tree_costs[rows])
            second_best = np.minimum(second_option, tree_costs[rows])
            # Infinity minus infinity would be NaN.
            self.regret[subsets[rows]] = second_best - np.where(best < np.inf, best, 0)
            tree_costs[rows] = best


class _Tracer:
    """A walk back through the filled tables, which collects the steps of the cheapest solution."""

    def __init__(
        self, subproblem: Subproblem, segments: Segments, tables: _Tables, total_cost: float
    ) -> None:
        self._subproblem = subproblem
        self._segments = segments
        self._tables = tables
        self._total_cost = total_cost
        self._distances = subproblem.sites.distances
        self.steps: list[Step] = []
        self.placements: list[Placement] = []

    def trace_from_any_roots(self, subset: int) -> None:
        """Collect the trees that serve the subset."""
        from_any_roots = self._tables.from_any_roots
        if from_any_roots[subset] < self._tables.from_one_root[subset]:
            sides = _sides_of(subset)
            side = int(sides[(from_any_roots[sides] + from_any_roots[subset ^ sides]).argmin()])
            self.trace_from_any_roots(side)
            self.trace_from_any_roots(subset ^ side)
        else:
            self._trace_from_one_root(subset)

    def _trace_from_one_root(self, subset: int) -> None:
        """Collect one tree: from a root with a later stage, or from a source."""
        tables = self._tables
        sources = self._subproblem.source_sites
        later_roots = self._subproblem.later_roots
        at_sources = np.full((1, self._subproblem.sites.graph.size), np.inf)
        at_sources[0, sources] = 0
        [to_source] = self._distances.spread(at_sources, self._total_cost * (1 + COST_TOLERANCE))

        direct_cost, [branch_site] = _minimum(to_source + tables.from_branch_point[subset, 0])
        trunk_cost, [last_position, last_vm] = _minimum(
            tables.after_segment_end[subset] + self._segments.trunk_costs
        )
        later_root_cost, [later_root] = _minimum(
            np.array([tables.from_state[subset, stage, site] for stage, site in later_roots])
        )
        if later_root_cost <= min(direct_cost, trunk_cost):
            self._trace_from_state(subset, later_roots[later_root])
            return
        if trunk_cost < direct_cost:
            trunk = self._segments.trunk(Placement(last_vm, last_position))
            first_stop = self._subproblem.vm_sites[trunk[0].vm]
        else:
            trunk = []
            first_stop = branch_site
        nearest_source = sources[self._distances.from_node(first_stop)[sources].argmin()]
        self._trace_through_segment(subset, State(0, nearest_source), trunk)

    def _trace_from_state(self, subset: int, start: State, avoid_best_site: bool = False) -> None:
        """Collect the tree from `start`, which begins with a segment if that is cheaper."""
        tables = self._tables
        segment = []
        if start.stage < self._subproblem.sites.chain_length:
            distances = self._distances.from_node(start.site)
            vm_sites = np.array(self._subproblem.vm_sites, int)
            by_first_vm = distances[vm_sites] + tables.from_segment_start[subset, start.stage]
            if avoid_best_site:
                by_first_vm[vm_sites == vm_sites[by_first_vm.argmin()]] = np.inf
            cost_with_segment, [first_vm] = _minimum(by_first_vm)
            cost_without = (distances + tables.from_branch_point[subset, start.stage]).min()
            if cost_with_segment < cost_without:
                _, [last_position, last_vm] = _minimum(
                    self._segments.costs[start.stage, first_vm] + tables.after_segment_end[subset]
                )
                segment = self._segments.segment(
                    first=Placement(first_vm, start.stage), last=Placement(last_vm, last_position)
                )
        self._trace_through_segment(subset, start, segment)

    def _trace_through_segment(self, subset: int, start: State, segment: list[Placement]) -> None:
        """Collect the steps through a segment, which may be empty, and the tree after it."""
        self.placements += segment
        state = start
        for placement in segment:
            vnf_input = self._add_path(state, self._subproblem.vm_sites[placement.vm])
            state = State(vnf_input.stage + 1, vnf_input.site)
            self.steps.append((vnf_input, state))
        branch_costs = self._tables.from_branch_point[subset, state.stage]
        branch_site = int((self._distances.from_node(state.site) + branch_costs).argmin())
        self._trace_from_branch_point(subset, self._add_path(state, branch_site))

    def _trace_from_branch_point(self, subset: int, branch_point: State) -> None:
        """Collect the trees for both sides of the best split. A single terminal needs nothing."""
        sides = _sides_of(subset)
        if len(sides) == 0:
            return
        tables = self._tables
        stage = branch_point.stage
        # If the branch point belongs to a terminal, the split can be at any site of that terminal.
        sites = [branch_point.site]
        for index, terminal in enumerate(self._subproblem.terminals):
            in_subset = (subset >> index) & 1
            if in_subset and terminal.stage == stage and branch_point.site in terminal.sites:
                sites = terminal.sites
        split_costs = tables.split_costs(sides, subset ^ sides)[:, stage, sites]
        _, [side_index, site_index] = _minimum(split_costs)
        both_sides = [int(sides[side_index]), subset ^ int(sides[side_index])]
        site = sites[site_index]

        displaced_side = None
        if tables.has_vnfs and stage < self._subproblem.sites.chain_length:
            vnf_site, other_vnf_site = tables.first_vnf_site[both_sides, stage, site]
            if vnf_site == other_vnf_site:
                displaced_side = both_sides[tables.regret[both_sides, stage, site].argmin()]
        for side in both_sides:
            self._trace_from_state(side, State(stage, site), avoid_best_site=side == displaced_side)

    def _add_path(self, start: State, end_site: int) -> State:
        """Collect the links of a shortest path, and return the state at its end."""
        for a, b in self._distances.path(start.site, end_site):
            self.steps.append((State(start.stage, a), State(start.stage, b)))
        return State(start.stage, end_site)


class _Level(NamedTuple):
    """All subsets of one size, and for each a row with one side of each of its splits."""

    subsets: Subsets
    sides: Subsets


@lru_cache(maxsize=16)
def _subsets_by_size(terminal_count: int) -> list[_Level]:
    """Return the non-empty subsets of the terminals and their splits, the smallest first."""
    all_subsets = np.arange(1 << terminal_count, dtype=np.int32)
    has_terminal = (all_subsets[:, None] >> np.arange(terminal_count, dtype=np.int32)) & 1
    levels = []
    for size in range(1, terminal_count + 1):
        subsets = all_subsets[has_terminal.sum(axis=1) == size]
        _, members = has_terminal[subsets].nonzero()
        member_bits = 1 << members.astype(np.int32).reshape(-1, size)
        # Each row selects some members but never the last, so each split appears only once.
        selections = has_terminal[1 : 1 << (size - 1), :size]
        levels.append(_Level(subsets, sides=member_bits @ selections.T))
    return levels


def _sides_of(subset: int) -> Subsets:
    """Return the side with the higher bit mask of each split of the subset."""
    sides = []
    side = (subset - 1) & subset  # this gives the next lower mask within the subset
    while side > subset ^ side:
        sides.append(side)
        side = (side - 1) & subset
    return np.array(sides, np.int32)


def _minimum(values: Floats) -> tuple[float, list[int]]:
    """Return the least value and its index on each axis. An empty array gives infinity."""
    if values.size == 0:
        return np.inf, [0] * values.ndim
    index = np.unravel_index(values.argmin(), values.shape)
    return float(values[index]), [int(coordinate) for coordinate in index]
