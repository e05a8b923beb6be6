"""Each part of `refined` and `optimal` alone, because small problems need only the first part."""

import itertools
import math
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed.forest import baselines, ilp, refined
from sofbed.forest.check import check
from sofbed.forest.model import Problem
from sofbed.forest.search import bounds, distances, local
from sofbed.forest.search.sites import Sites
from tests.forest.problems import problems, solve

TOLERANCE = 1e-9
NO_DEADLINE = math.inf


def hard_problem(seed, node_count=16, viewer_count=5, vm_count=6, chain_length=3):
    """Return a problem with few ties, and with cheap VMs that the relaxation will use twice."""
    rng = random.Random(seed)
    nodes = tuple(f"n{index}" for index in range(node_count))
    edges = [(rng.randrange(index), index) for index in range(1, node_count)]
    edges += [sorted(rng.sample(range(node_count), 2)) for _ in range(node_count // 2)]
    return Problem(
        nodes=nodes,
        links={(nodes[a], nodes[b]): rng.uniform(1, 20) for a, b in edges},
        vms={vm: rng.uniform(0, 4) ** 2 for vm in rng.sample(nodes, vm_count)},
        sources=tuple(rng.sample(nodes, 3)),
        destinations=tuple(rng.sample(nodes, viewer_count)),
        chain_length=chain_length,
    )


@st.composite
def hard_problems(draw, **sizes):
    return hard_problem(draw(st.integers(0, 999)), chain_length=draw(st.integers(0, 5)), **sizes)


@given(problems() | hard_problems(node_count=10, viewer_count=4))
@settings(max_examples=60)
def test_optimal_equals_the_integer_program(problem):
    solution = ilp.integer_program(problem)
    check(problem, solution.forest)
    assert solution.lower_bound == solution.forest.cost(problem)
    assert solve(problem, "optimal").cost == pytest.approx(solution.lower_bound)


@given(problems() | hard_problems())
@settings(max_examples=60)
def test_lower_bounds_hold_and_local_search_only_improves(problem):
    optimum = solve(problem, "optimal").cost
    sites = Sites(problem)
    start = sites.from_forest(baselines.st(problem))
    highest_valid_bound = optimum * (1 + TOLERANCE)
    assert bounds.by_dual_ascent(sites, start.cost, 1e9, NO_DEADLINE) <= highest_valid_bound
    if problem.chain_length > 0:
        assert bounds.by_few_destinations(sites, start, 1e9, NO_DEADLINE) <= highest_valid_bound

    forest = sites.to_forest(local.improve(sites, start, optimum, 1e8, NO_DEADLINE))
    check(problem, forest)
    assert optimum * (1 - TOLERANCE) <= forest.cost(problem) <= start.cost * (1 + TOLERANCE)


@pytest.mark.parametrize("seed", range(5))
def test_distances_by_search_give_the_same_cost_as_the_all_pairs_table(seed, monkeypatch):
    cost_with_table = solve(hard_problem(seed), "optimal").cost
    monkeypatch.setattr(distances, "_MAX_TABLE_NODES", 0)
    assert solve(hard_problem(seed), "optimal").cost == pytest.approx(cost_with_table)


@pytest.mark.parametrize("chain_length", [0, 2])
def test_with_many_viewers_refined_is_near_the_optimum_and_optimal_proves_it(chain_length):
    problem = hard_problem(seed=3, node_count=30, viewer_count=18, chain_length=chain_length)
    best = solve(problem, "optimal")
    assert best.proven
    assert best.cost == pytest.approx(ilp.integer_program(problem).lower_bound)

    plan = solve(problem, "refined")
    assert 0.7 * best.cost < plan.lower_bound <= best.cost
    assert plan.cost <= min(solve(problem, "sofda").cost, 1.01 * best.cost)
    assert solve(problem, "refined").forest == plan.forest


def test_links_of_huge_cost_do_not_change_the_integer_programs_result():
    problem = hard_problem(seed=2, node_count=14, chain_length=2)
    huge_costs = dict.fromkeys(itertools.combinations(problem.nodes, 2), 1e12)
    solution = ilp.integer_program(replace(problem, links=huge_costs | problem.links))
    assert solution.lower_bound == pytest.approx(solve(problem, "optimal").cost)


def test_at_the_time_limit_optimal_returns_an_unproven_forest_with_a_note():
    problem = hard_problem(seed=1, node_count=120, viewer_count=30, vm_count=20)
    plan = solve(problem, "optimal", time_limit=1e-6)
    assert 0 < plan.lower_bound < plan.cost <= solve(problem, "sofda").cost
    assert plan.to_dict()["proven"] is False
    assert "time limit of 1e-06 s" in str(plan)


def test_an_integer_program_too_large_for_memory_is_never_built(monkeypatch):
    monkeypatch.setattr(refined, "_MAX_ILP_VARIABLES", 10)
    monkeypatch.setattr(refined, "_WORK_PER_SECOND", 1e6)
    monkeypatch.delattr(ilp, "integer_program")
    plan = solve(hard_problem(seed=1, node_count=60, viewer_count=20, vm_count=20), "optimal")
    assert not plan.proven
    [note] = plan.forest.notes
    assert "too large" in note
