"""What holds for every algorithm, and the guarantees of each."""

import itertools
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sofbed
from sofbed.forest import chains
from sofbed.forest.algorithms import BUILT_IN, DISTRIBUTED
from sofbed.forest.model import Vnf
from sofbed.forest.planning import infeasibility
from tests.forest.problems import COSTS, optimum, problem, problems, solve

CENTRAL = [name for name in BUILT_IN if name != DISTRIBUTED]  # whose processes are slow to start
TWO_TOWNS = problem(
    {"s-a": 1, "a-d": 1, "d-e": 50, "t-b": 1, "b-e": 1}, "st", "de", {"a": 2, "b": 3}, 1
)


@st.composite
def with_slots_and_source_costs(draw, **sizes):
    plain = draw(problems(**sizes))
    slots = {vm: draw(st.integers(1, 3)) for vm in plain.vms}
    return replace(plain, slots=slots, source_costs={s: draw(COSTS) for s in plain.sources})


@given(st.one_of(problems(most_nodes=12, longest_chain=5), with_slots_and_source_costs()))
@settings(max_examples=150)
def test_all_are_valid_and_none_beats_optimal(given_problem):
    plans = {name: solve(given_problem, name) for name in CENTRAL}  # which checks them
    best, refined = plans["optimal"], plans["refined"]
    assert best.proven
    assert all(plan.cost >= best.cost for plan in plans.values())
    assert refined.lower_bound <= best.cost <= refined.cost <= plans["sofda"].cost
    assert plans["sofda"].cost <= (4 if given_problem.chain_length else 2) * best.cost
    if not given_problem.slots:
        assert plans["est"].cost <= plans["st"].cost
    assert len(plans["st"].forest.sources(given_problem)) == 1


@given(problems(most_nodes=6, longest_chain=3))
@settings(max_examples=100)
def test_optimal_equals_brute_force(given_problem):
    assert solve(given_problem, "optimal").cost == optimum(given_problem)


@given(problems(most_nodes=8))
def test_sofda_ss_is_within_three_times_the_best_single_source(given_problem):
    alone = [replace(given_problem, sources=(source,)) for source in given_problem.sources]
    best = min(solve(own, "optimal").cost for own in alone)
    assert best <= solve(given_problem, "sofda-ss").cost <= 3 * best


@given(problems(most_nodes=5, longest_chain=2), st.data())
@settings(max_examples=40)
def test_source_costs_equal_the_best_choice_of_sources(given_problem, data):
    costs = {source: data.draw(COSTS) for source in given_problem.sources}
    choices = [own for n in range(len(costs)) for own in itertools.combinations(costs, n + 1)]
    best = min(
        optimum(replace(given_problem, sources=own)) + sum(map(costs.get, own)) for own in choices
    )
    assert solve(replace(given_problem, source_costs=costs), "optimal").cost == best


@pytest.mark.parametrize("name", BUILT_IN)
def test_one_vm_with_slots_runs_the_whole_chain(name):
    line = replace(problem({"s-m": 1, "m-d": 1}, "s", "d", {"m": 5}, 3), slots={"m": 3})
    assert infeasibility(line) is None and infeasibility(replace(line, slots={"m": 2}))
    plan = solve(line, name)
    assert (plan.cost, plan.forest.vnfs) == (17, (Vnf("m", 1), Vnf("m", 2), Vnf("m", 3)))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_network_in_pieces(name):
    split = problem({"s-d": 1, "t-e": 2, "x-y": 1}, "stx", "de", {"d": 0, "t": 0, "x": 0}, 1)
    assert solve(replace(split, nodes=(*split.nodes, "alone")), name).cost == 3


def test_only_the_forest_algorithms_use_a_second_source():
    costs = {name: solve(TWO_TOWNS, name).cost for name in BUILT_IN}
    assert costs == dict.fromkeys(BUILT_IN, 9) | {"st": 54, "sofda-ss": 54}


def test_too_many_vms_for_memory_are_refused(monkeypatch):
    monkeypatch.setattr(chains, "_MOST_DISTANCES", 11)
    with pytest.raises(sofbed.InputError, match="too many VMs"):
        solve(TWO_TOWNS, "optimal")
