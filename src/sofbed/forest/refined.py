"""`refined` and `optimal`, which both start from SOFDA's forest and prove a lower bound."""

import math
import time

from sofbed.forest.model import Forest, Problem
from sofbed.forest.search import bounds, local
from sofbed.forest.search.branching import SLACK, Branching
from sofbed.forest.search.job import whole
from sofbed.forest.search.sites import Sites
from sofbed.forest.sofda import sofda

TIME_LIMIT_S = 60.0
# Effort is counted in additions, not seconds, so that a plan does not depend on the machine.
_SECOND = 1e9
_MOST_TERMINALS = 15
_MOST_CELLS = 3e7  # 0.5 GB in all tables
_MOST_VNFS = 3000  # VMs times the chain's length; a table of runs has its square
_MOST_VARIABLES = 300_000  # HiGHS takes about 1.5 GB for these


class _Progress:
    """The best forest so far, and the best bound."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._forest = sofda(problem)
        self.sites = Sites(problem)
        self.tree = self.sites.tree_of(self._forest)
        guarantee = math.inf if self._forest.notes else 4 if problem.chain_length else 2
        self.bound = self._forest.cost(problem) / guarantee
        job = whole(self.sites, self.sites.destinations)
        self.table_fits = self.sites.length * len(job.vms) <= _MOST_VNFS
        fits = len(job.terminals) <= _MOST_TERMINALS and job.cells <= _MOST_CELLS
        self.step_work = job.work if fits and self.table_fits else math.inf
        self._exact = Branching(job, self.tree)

    @property
    def proven(self) -> bool:
        return self.bound >= self.tree.cost * (1 - SLACK)

    def branch(self, work: float, deadline: float) -> None:
        if not self.proven and self.step_work < work:
            self._exact.best = self.tree
            self._exact.search(work, deadline)
            self.tree, self.bound = self._exact.best, max(self.bound, self._exact.bound)

    def refine(self, deadline: float) -> None:
        self.branch(_SECOND, deadline)
        if not self.proven and not self._exact.work:
            known = self.tree.cost
            if self.sites.length and self.table_fits:
                by_few = bounds.by_few_destinations(self.sites, self.tree, _SECOND / 3, deadline)
                self.bound = max(self.bound, by_few)
            self.bound = max(
                self.bound, bounds.by_dual_ascent(self.sites, known, 2 * _SECOND, deadline)
            )
        if not self.proven:
            self.tree = local.improved(self.sites, self.tree, self.bound, 5 * _SECOND, deadline)

    def forest(self, *notes: str) -> Forest:
        found = self.sites.forest_of(self.tree)
        best = min(found, self._forest, key=lambda forest: forest.cost(self._problem))
        if self.proven:
            return Forest(best.vnfs, best.links, lower_bound=best.cost(self._problem))
        return Forest(best.vnfs, best.links, notes, self.bound)


def refined(problem: Problem) -> Forest:
    """Never costlier than SOFDA. Exact on few destinations, and a local search on many."""
    progress = _Progress(problem)
    progress.refine(math.inf)
    return progress.forest()


def optimal(problem: Problem, seconds: float = TIME_LIMIT_S) -> Forest:
    """The optimum, if it can be proven in time, and else the best forest found."""
    deadline = time.monotonic() + seconds
    progress = _Progress(problem)
    progress.refine(deadline)
    if progress.step_work < 10 * _SECOND:
        progress.branch(math.inf, deadline)
    if not progress.proven and time.monotonic() < deadline:
        from sofbed.forest import ilp

        if ilp.variables(problem) > _MOST_VARIABLES:
            return progress.forest("This problem is too large to prove a forest optimal.")
        forest, bound = ilp.integer_program(problem, max(0, deadline - time.monotonic()))
        if forest and (tree := progress.sites.tree_of(forest)).cost < progress.tree.cost:
            progress.tree = tree
        if bound > progress.tree.cost * (1 + 1e-6):
            return progress.forest("HiGHS's proof is refuted by this forest, so it is left out.")
        progress.bound = max(progress.bound, bound)
    return progress.forest(f"The time limit of {seconds:g} s came before a proof.")
