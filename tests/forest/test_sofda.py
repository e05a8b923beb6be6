import random
from collections import Counter
from functools import partial

from hypothesis import given, settings

from sofbed.forest import chains as module
from sofbed.forest.check import check
from sofbed.forest.conflicts import Walks
from sofbed.forest.model import Problem, Vnf
from sofbed.forest.planning import infeasibility
from sofbed.forest.sofda import sofda
from sofbed.forest.strolls import cheapest_chains
from tests.forest.problems import optimum, problem, problems, solve


@given(problems(most_nodes=14, longest_chain=6))
@settings(max_examples=300)
def test_forests_are_valid_and_repeatable(given_problem):
    forest = sofda(given_problem)
    check(given_problem, forest)
    assert sofda(given_problem) == forest


@given(problems(most_nodes=6, longest_chain=2))
@settings(max_examples=150)
def test_cost_lies_between_the_optimum_and_four_times_it(given_problem):
    best = optimum(given_problem)
    assert best <= sofda(given_problem).cost(given_problem) <= 4 * best


def test_distant_viewers_get_a_tree_each():
    links = {"s-a": 1, "a-d": 1, "d-e": 50, "t-b": 1, "b-e": 1}
    plan = solve(problem(links, "st", "de", {"a": 2, "b": 3}, 1), "sofda")
    assert plan.cost == 9
    assert plan.forest.vnfs == (Vnf("a", 1), Vnf("b", 1))


def test_a_link_is_paid_for_once_for_each_stage():
    plan = solve(problem({"s-m": 5}, "s", "s", {"m": 1}, 1), "sofda")
    assert plan.cost == 11
    assert plan.to_dict()["links"] == [
        {"from": "s", "to": "m", "stage": 0},
        {"from": "m", "to": "s", "stage": 1},
    ]


def test_each_part_of_a_split_network_is_served_from_its_own_source():
    split = problem({"s-d": 1, "t-e": 2, "x-y": 1}, "st", "de", {"d": 0, "t": 0, "x": 0}, 1)
    assert infeasibility(split) is None
    assert solve(split, "sofda").cost == 3


def test_conflicts_on_whole_problems_end_valid(monkeypatch):
    made = []
    monkeypatch.setattr(module, "Walks", lambda: made.append(Walks()) or made[-1])
    dice = random.Random(1)
    # Far-flung viewers each want a chain of their own, and all the chains start in one small core.
    core, rim = tuple("abcdef"), tuple("vwxyz")
    for _ in range(300):
        links = {(dice.choice(core[:i]), core[i]): dice.randint(1, 9) for i in range(1, 6)}
        links |= {(dice.choice(core), node): 100 for node in rim}
        sources = tuple(dice.sample(core, 2))
        crowded = Problem(core + rim, links, dict.fromkeys(core + rim, 0), sources, rim, 5)
        check(crowded, sofda(crowded))
    assert set(sum((walks.cases for walks in made), Counter())) == {1, 2, 3}


def test_a_search_that_runs_out_says_which_bound_holds(monkeypatch):
    monkeypatch.setattr(module, "cheapest_chains", partial(cheapest_chains, budget=0))
    line = problem({"s-a": 1, "a-b": 2, "b-c": 3, "c-d": 1}, "s", "d", dict.fromkeys("abc", 1), 3)
    plan = solve(line, "sofda")
    assert "not the usual 4" in plan.to_dict()["notes"][0]
    assert plan.forest.notes[0] in str(plan)
