"""Make the relaxation exact, by branch and bound on the VMs that it uses for two VNFs."""

import heapq
import itertools
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

from sofbed.forest.search.relaxation import COST_TOLERANCE, Relaxation
from sofbed.forest.search.segments import Placement, SegmentBounds, Segments
from sofbed.forest.search.sites import SiteForest
from sofbed.forest.search.subproblem import Subproblem


class _Branch(NamedTuple):
    """The solutions that use none of some placements. The heap orders these by their fields."""

    lower_bound: float
    tie_break: int
    forbidden: frozenset[Placement]


class BranchAndBound:
    """A best-first search that improves `best` and raises `lower_bound`, and can be resumed.

    Parameters: `best` is a valid forest to start from. Its cost, like every cost here, includes
    the subproblem's fixed steps.

    Guarantee: once `lower_bound` equals the cost of `best`, no solution is cheaper.

    Complexity: one `Relaxation` for each branch. The number of branches is exponential in the
    worst case, which is a long chain on few VMs.
    """

    def __init__(self, subproblem: Subproblem, best: SiteForest) -> None:
        self.best = best
        self.work_done = 0
        self._subproblem = subproblem
        self._segment_bounds = SegmentBounds(subproblem)
        self._fixed_cost = subproblem.sites.cost(subproblem.fixed_steps)
        # Among equal bounds the newest branch comes first, so that the search goes deep early.
        self._tie_breaks = itertools.count(0, -1)
        self._open = [_Branch(self._fixed_cost, next(self._tie_breaks), frozenset())]

    @property
    def lower_bound(self) -> float:
        """Return a cost below which the subproblem has no solution."""
        if self._open and self._open[0].lower_bound < self.best.cost * (1 - COST_TOLERANCE):
            return self._open[0].lower_bound
        return self.best.cost

    def search(self, max_work: float, deadline: float) -> None:
        """Search until a proof, the deadline, or `max_work` in total over all calls.

        The work is checked after each branch, so a small `max_work` still allows one.
        """
        with suppress(TimeoutError):
            while self.lower_bound < self.best.cost:
                self._solve_next_branch(deadline)
                self.work_done += self._subproblem.work
                if self.work_done >= max_work:
                    break

    def _solve_next_branch(self, deadline: float) -> None:
        subproblem = self._subproblem
        branch = self._open[0]
        segments = Segments(subproblem, self._segment_bounds, branch.forbidden)
        cost_limit = self.best.cost * (1 + COST_TOLERANCE) - self._fixed_cost
        relaxation = Relaxation(subproblem, segments, cost_limit, deadline)
        heapq.heappop(self._open)  # only now, so that the branch stays open after a timeout
        if relaxation.cost > cost_limit:
            return

        # Even if a VM is used twice, this is a valid forest when its site has another free VM.
        forest = subproblem.sites.from_steps(subproblem.fixed_steps + relaxation.steps)
        if forest.cost <= self.best.cost:
            self.best = forest
        lower_bound = max(branch.lower_bound, self._fixed_cost + relaxation.cost)
        for newly_forbidden in self._resolutions(relaxation.placements):
            forbidden = branch.forbidden | newly_forbidden
            heapq.heappush(self._open, _Branch(lower_bound, next(self._tie_breaks), forbidden))

    def _resolutions(self, placements: list[Placement]) -> list[set[Placement]]:
        """Return the placements to forbid in each of two new branches. None are needed if valid.

        The most used VM is chosen, and among those the cheapest. One branch forbids it in the
        earlier positions of the chain, and the other in the later ones.
        """
        positions_of = defaultdict(list)
        for placement in sorted(set(placements)):
            positions_of[placement.vm].append(placement.position)
        reused_vms = [vm for vm, positions in positions_of.items() if len(positions) > 1]
        if not reused_vms:
            return []
        setup_costs = self._subproblem.setup_costs
        vm = max(reused_vms, key=lambda vm: (len(positions_of[vm]), -setup_costs[vm]))
        middle = positions_of[vm][len(positions_of[vm]) // 2]
        chain_length = self._subproblem.sites.chain_length
        return [
            {Placement(vm, position) for position in range(middle)},
            {Placement(vm, position) for position in range(middle, chain_length)},
        ]
