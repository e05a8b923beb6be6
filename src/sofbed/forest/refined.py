"""Our algorithms `refined` and `optimal`, which improve SOFDA's forest and prove a lower bound.

The package `search` has their parts, and defines "work".
"""

import math
import time

from sofbed.forest.model import Forest, Problem
from sofbed.forest.search import bounds, local
from sofbed.forest.search.branching import BranchAndBound
from sofbed.forest.search.relaxation import COST_TOLERANCE
from sofbed.forest.search.sites import Sites
from sofbed.forest.search.subproblem import from_scratch
from sofbed.forest.sofda import sofda

DEFAULT_TIME_LIMIT_S = 60.0

# Budgets are work, not seconds, so that a plan does not depend on the machine's speed.
_WORK_PER_SECOND = 1e9  # roughly
_MAX_SECONDS_PER_BRANCH = 10  # past this, `optimal` uses the integer program instead

# Limits on memory.
_MAX_TERMINALS = 15
_MAX_TABLE_CELLS = 3e7  # 0.5 GB in all tables together
_MAX_PLACEMENTS = 3000  # VMs times the chain's length; the table of segments has its square
_MAX_ILP_VARIABLES = 300_000  # HiGHS takes about 1.5 GB for these

_ILP_TOLERANCE = 1e-6  # the share by which HiGHS's bound may exceed a forest's cost


def refined(problem: Problem) -> Forest:
    """Return SOFDA's forest improved by a fixed amount of search, with a lower bound.

    It uses the exact search if there are few destinations, and otherwise a local search.

    Parameters: `problem` must have a solution.

    Guarantee: it costs no more than SOFDA's forest. It is optimal if its cost equals its bound.

    Complexity: that of `sofda`, plus a fixed budget of work that takes a few seconds.

    Source: ours, built on Dreyfus and Wagner's dynamic program and Wong's dual ascent.
    """
    search = _Search(problem)
    search.refine(deadline=math.inf)
    return search.result()


def optimal(problem: Problem, time_limit_s: float = DEFAULT_TIME_LIMIT_S) -> Forest:
    """Return a proven optimum, or else the best forest found in time, with a lower bound.

    It starts as `refined` does. Then it continues the exact search if that is fast enough, and
    otherwise solves the integer program.

    Parameters: `problem` must have a solution. SOFDA always finishes, and HiGHS reads the clock
    only from time to time, so a large problem can exceed `time_limit_s` by some seconds.

    Guarantee: it is optimal if its cost equals its bound. Otherwise a note says why there is no
    proof, and it costs no more than SOFDA's forest.

    Complexity: exponential in the worst case, because the problem is NP-hard.

    Source: ours, as for `refined`. The integer program is the paper's (see `ilp`).
    """
    deadline = time.monotonic() + time_limit_s
    search = _Search(problem)
    search.refine(deadline)
    if search.work_per_branch < _MAX_SECONDS_PER_BRANCH * _WORK_PER_SECOND:
        search.search_exactly(math.inf, deadline)
    if not search.proven and time.monotonic() < deadline:
        from sofbed.forest import ilp  # slow to import, and often not needed

        if ilp.variable_count(problem) > _MAX_ILP_VARIABLES:
            return search.result("This problem is too large to prove a forest optimal.")
        solution = ilp.integer_program(problem, max(0, deadline - time.monotonic()))
        if solution.forest is not None:
            search.offer_forest(solution.forest)
        if solution.lower_bound > search.best.cost * (1 + _ILP_TOLERANCE):
            return search.result(
                "The lower bound from HiGHS is above this forest's cost, "
                "so that bound is wrong and was ignored."
            )
        search.offer_bound(solution.lower_bound)
    return search.result(f"The time limit of {time_limit_s:g} s was reached before a proof.")


class _Search:
    """The best forest and the best lower bound so far, and the methods that improve them."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sofda_forest = sofda(problem)
        self._sites = Sites(problem)
        self.best = self._sites.from_forest(self._sofda_forest)
        self._lower_bound = _bound_from_sofda(problem, self._sofda_forest)

        subproblem = from_scratch(self._sites, self._sites.destinations)
        self._exact_search = BranchAndBound(subproblem, self.best)
        self._segments_fit = problem.chain_length * len(subproblem.vms) <= _MAX_PLACEMENTS
        tables_fit = (
            len(subproblem.terminals) <= _MAX_TERMINALS
            and subproblem.table_cells <= _MAX_TABLE_CELLS
        )
        self.work_per_branch = subproblem.work if tables_fit and self._segments_fit else math.inf

    @property
    def proven(self) -> bool:
        """Return whether the lower bound has reached the best forest's cost."""
        return self._lower_bound >= self.best.cost * (1 - COST_TOLERANCE)

    def offer_forest(self, forest: Forest) -> None:
        """Keep the forest if it is the cheapest so far."""
        site_forest = self._sites.from_forest(forest)
        if site_forest.cost < self.best.cost:
            self.best = site_forest

    def offer_bound(self, lower_bound: float) -> None:
        """Keep the lower bound if it is the highest so far."""
        self._lower_bound = max(self._lower_bound, lower_bound)

    def search_exactly(self, max_work: float, deadline: float) -> None:
        """Continue the exact search, unless a single branch would take all of `max_work`."""
        if self.proven or self.work_per_branch >= max_work:
            return
        self._exact_search.best = self.best
        self._exact_search.search(max_work, deadline)
        self.best = self._exact_search.best
        self.offer_bound(self._exact_search.lower_bound)

    def refine(self, deadline: float) -> None:
        """Run the exact search or else the lower bounds, and then the local search."""
        sites = self._sites
        self.search_exactly(_WORK_PER_SECOND, deadline)
        if not self.proven and self._exact_search.work_done == 0:
            if sites.chain_length > 0 and self._segments_fit:
                self.offer_bound(
                    bounds.by_few_destinations(sites, self.best, _WORK_PER_SECOND / 3, deadline)
                )
            self.offer_bound(
                bounds.by_dual_ascent(sites, self.best.cost, 2 * _WORK_PER_SECOND, deadline)
            )
        if not self.proven:
            self.best = local.improve(
                sites, self.best, self._lower_bound, 5 * _WORK_PER_SECOND, deadline
            )

    def result(self, *notes_if_unproven: str) -> Forest:
        """Return the best forest on the real network, with its lower bound."""
        candidates = [self._sites.to_forest(self.best), self._sofda_forest]
        forest = min(candidates, key=lambda candidate: candidate.cost(self._problem))
        if self.proven:
            return Forest(forest.vnfs, forest.links, lower_bound=forest.cost(self._problem))
        return Forest(forest.vnfs, forest.links, notes_if_unproven, self._lower_bound)


def _bound_from_sofda(problem: Problem, forest: Forest) -> float:
    """Return the lower bound that follows from SOFDA's guarantee."""
    if forest.notes:  # its chains are not exact, so the usual guarantee does not hold
        return 0.0
    guarantee = 4 if problem.chain_length > 0 else 2
    return forest.cost(problem) / guarantee
