"""The search for the cheapest walks through k different VMs."""

import itertools
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sofbed.forest import strolls
from sofbed.forest.strolls import cheapest_strolls

AMPLE_BUDGET = 10**6


class StrollProblem(NamedTuple):
    """The arguments of `cheapest_strolls`."""

    source_distances: np.ndarray
    vm_distances: np.ndarray
    setup_costs: np.ndarray
    length: int

    def cost(self, vms):
        hops = sum(self.vm_distances[a, b] for a, b in itertools.pairwise(vms))
        return self.source_distances[vms[0]] + hops + self.setup_costs[list(vms)].sum()


def grid_problem(points, setup_costs, length):
    """Return a problem with VMs at points of a grid, a source at (0, 0) and Manhattan distances."""
    points = np.array(points, float)
    return StrollProblem(
        source_distances=points.sum(axis=1),
        vm_distances=abs(points[:, None] - points).sum(axis=2),
        setup_costs=np.array(setup_costs, float),
        length=length,
    )


@st.composite
def grid_problems(draw):
    coordinates = st.integers(0, 9)
    points = draw(st.lists(st.tuples(coordinates, coordinates), min_size=1, max_size=6))
    setup_costs = [draw(st.integers(0, 6)) for _ in points]
    return grid_problem(points, setup_costs, length=draw(st.integers(1, len(points))))


@given(grid_problems(), st.sampled_from([0, 10, AMPLE_BUDGET]))
def test_strolls_are_within_their_stated_ratio_of_the_cheapest(problem, budget):
    result = cheapest_strolls(*problem, budget)
    if budget == AMPLE_BUDGET:
        assert result.ratio == 1
    vms = range(len(problem.setup_costs))
    all_orders = list(itertools.permutations(vms, problem.length))
    for last_vm in vms:
        orders = [order for order in all_orders if order[-1] == last_vm]
        stroll = result.by_last_vm[last_vm]
        assert stroll.vms in orders
        assert stroll.cost == problem.cost(stroll.vms)
        best = min(problem.cost(order) for order in orders)
        # The first condition is needed when the ratio is infinite and the best cost is 0.
        assert stroll.cost == best or stroll.cost <= result.ratio * best * (1 + 1e-12)


@given(st.integers(0, 999), st.integers(2, 6))
def test_ranking_candidates_on_demand_changes_nothing(seed, length):
    rng = np.random.RandomState(seed)
    problem = grid_problem(rng.randint(0, 6, (14, 2)), rng.randint(0, 4, 14), length)
    with_all_ranked = cheapest_strolls(*problem)
    with patch.object(strolls, "_INITIAL_CANDIDATES", 1):
        assert cheapest_strolls(*problem) == with_all_ranked
