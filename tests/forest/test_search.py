"""Each part of `refined` and `optimal` alone: on small problems the first hides the others."""

import itertools
import math
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed.forest import ilp, refined
from sofbed.forest.baselines import st as single_tree
from sofbed.forest.check import check
from sofbed.forest.model import Problem
from sofbed.forest.search import bounds, distances, local
from sofbed.forest.search.sites import Sites
from tests.forest.problems import problems, solve


def scattered(seed, size=16, viewers=5, vms=6, length=3):
    """Harder than what Hypothesis likes to draw: few ties, and cheap VMs that tempt reuse."""
    dice = random.Random(seed)
    nodes = tuple(f"n{i}" for i in range(size))
    pairs = [(dice.randrange(i), i) for i in range(1, size)]
    pairs += [sorted(dice.sample(range(size), 2)) for _ in range(size // 2)]
    links = {(nodes[a], nodes[b]): dice.uniform(1, 20) for a, b in pairs}
    setups = {vm: dice.uniform(0, 4) ** 2 for vm in dice.sample(nodes, vms)}
    ends = tuple(dice.sample(nodes, 3)), tuple(dice.sample(nodes, viewers))
    return Problem(nodes, links, setups, *ends, length)


MIXED = st.one_of(problems(), st.builds(scattered, st.integers(0, 999), length=st.integers(0, 5)))


@given(
    st.one_of(
        problems(),
        st.builds(
            scattered, st.integers(0, 999), st.just(10), st.just(4), length=st.integers(0, 5)
        ),
    )
)
@settings(max_examples=60)
def test_optimal_equals_the_plain_program(given_problem):
    forest, bound = ilp.integer_program(given_problem)
    check(given_problem, forest)
    assert bound == forest.cost(given_problem)
    assert solve(given_problem, "optimal").cost == pytest.approx(bound)


@given(MIXED)
@settings(max_examples=60)
def test_bounds_hold_and_local_search_only_improves(given_problem):
    best = solve(given_problem, "optimal").cost
    sites = Sites(given_problem)
    start = sites.tree_of(single_tree(given_problem))
    assert bounds.by_dual_ascent(sites, start.cost, 1e9, math.inf) <= best * (1 + 1e-9)
    if sites.length:
        assert bounds.by_few_destinations(sites, start, 1e9, math.inf) <= best * (1 + 1e-9)
    tree = local.improved(sites, start, best, 1e8, math.inf)
    check(given_problem, forest := sites.forest_of(tree))
    assert best * (1 - 1e-9) <= forest.cost(given_problem) <= start.cost * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_searching_a_large_graph_gives_what_a_table_does(seed, monkeypatch):
    by_table = solve(scattered(seed), "optimal").cost
    monkeypatch.setattr(distances, "_TABLE_UP_TO", 0)
    assert solve(scattered(seed), "optimal").cost == pytest.approx(by_table)


@pytest.mark.parametrize("length", [0, 2])
def test_with_many_viewers_refined_comes_close_and_the_program_proves(length):
    many = scattered(3, size=30, viewers=18, length=length)
    sofda, near, best = (solve(many, name) for name in ("sofda", "refined", "optimal"))
    assert best.proven and best.cost == pytest.approx(ilp.integer_program(many)[1])
    assert 0.7 * best.cost < near.lower_bound <= best.cost
    assert near.cost <= min(sofda.cost, 1.01 * best.cost)
    assert solve(many, "refined").forest == near.forest


def test_links_of_huge_cost_do_not_blind_the_program():
    plain = scattered(2, size=14, length=2)
    forbidden = dict.fromkeys(itertools.combinations(plain.nodes, 2), 1e12)
    walled = replace(plain, links=forbidden | plain.links)
    assert ilp.integer_program(walled)[1] == pytest.approx(solve(plain, "optimal").cost)


def test_the_time_limits_answer():
    hard = scattered(1, size=120, viewers=30, vms=20)
    plan = solve(hard, "optimal", time_limit=1e-6)
    assert 0 < plan.lower_bound < plan.cost <= solve(hard, "sofda").cost
    assert plan.to_dict()["proven"] is False
    assert "time limit of 1e-06 s" in str(plan)


def test_a_program_too_large_for_memory_is_never_built(monkeypatch):
    monkeypatch.setattr(refined, "_MOST_VARIABLES", 10)
    monkeypatch.setattr(refined, "_SECOND", 1e6)
    monkeypatch.delattr(ilp, "integer_program")
    plan = solve(scattered(1, size=60, viewers=20, vms=20), "optimal")
    assert not plan.proven and "too large" in plan.forest.notes[0]
