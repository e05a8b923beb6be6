"""SOFDA on whole problems."""

import random
from collections import Counter
from functools import partial

from hypothesis import given, settings

from sofbed.forest import chains
from sofbed.forest.check import check
from sofbed.forest.conflicts import Walks
from sofbed.forest.model import Problem, Vnf
from sofbed.forest.planning import infeasibility
from sofbed.forest.sofda import sofda
from sofbed.forest.strolls import cheapest_strolls
from tests.forest.problems import TWO_CLUSTERS, make_problem, optimum, problems, solve


@given(problems(most_nodes=14, longest_chain=6))
@settings(max_examples=300)
def test_forests_are_valid_and_repeatable(problem):
    forest = sofda(problem)
    check(problem, forest)
    assert sofda(problem) == forest


@given(problems(most_nodes=6, longest_chain=2))
@settings(max_examples=150)
def test_cost_lies_between_the_optimum_and_four_times_it(problem):
    best = optimum(problem)
    assert best <= sofda(problem).cost(problem) <= 4 * best


def test_distant_viewers_each_get_a_tree():
    plan = solve(TWO_CLUSTERS, "sofda")
    assert plan.cost == 9
    assert plan.forest.vnfs == (Vnf("a", 1), Vnf("b", 1))


def test_a_link_is_paid_for_once_for_each_stage():
    round_trip = make_problem(
        {"s-m": 5}, sources=["s"], destinations=["s"], vms={"m": 1}, chain_length=1
    )
    plan = solve(round_trip, "sofda")
    assert plan.cost == 11
    assert plan.to_dict()["links"] == [
        {"from": "s", "to": "m", "stage": 0},
        {"from": "m", "to": "s", "stage": 1},
    ]


def test_a_component_with_no_destination_needs_no_source():
    problem = make_problem(
        {"s-d": 1, "t-e": 2, "x-y": 1},
        sources=["s", "t"],
        destinations=["d", "e"],
        vms={"d": 0, "t": 0, "x": 0},
        chain_length=1,
    )
    assert infeasibility(problem) is None
    assert solve(problem, "sofda").cost == 3


def problem_with_conflicts(rng):
    """Return a problem whose distant viewers each need a chain, through the same few VMs."""
    core = tuple("abcdef")
    viewers = tuple("vwxyz")
    links = {}
    for index in range(1, len(core)):
        parent = rng.choice(core[:index])
        links[parent, core[index]] = rng.randint(1, 9)
    for viewer in viewers:
        links[rng.choice(core), viewer] = 100
    return Problem(
        nodes=core + viewers,
        links=links,
        vms=dict.fromkeys(core + viewers, 0),
        sources=tuple(rng.sample(core, 2)),
        destinations=viewers,
        chain_length=5,
    )


def test_forests_are_valid_after_each_case_of_conflict(monkeypatch):
    case_counts = Counter()

    def walks_with_shared_counts():
        walks = Walks()
        walks.case_counts = case_counts
        return walks

    monkeypatch.setattr(chains, "Walks", walks_with_shared_counts)
    rng = random.Random(1)
    for _ in range(300):
        problem = problem_with_conflicts(rng)
        check(problem, sofda(problem))
    assert set(case_counts) == {1, 2, 3}


def test_a_note_gives_the_weaker_guarantee_if_the_chains_are_not_exact(monkeypatch):
    monkeypatch.setattr(chains, "cheapest_strolls", partial(cheapest_strolls, budget=0))
    line = make_problem(
        {"s-a": 1, "a-b": 2, "b-c": 3, "c-d": 1},
        sources=["s"],
        destinations=["d"],
        vms={"a": 1, "b": 1, "c": 1},
        chain_length=3,
    )
    plan = solve(line, "sofda")
    [note] = plan.to_dict()["notes"]
    assert "not the usual 4" in note
    assert note in str(plan)
