"""The public classes and functions, used as a program written for version 0.1 uses them.

These names are released. Add to them freely, but do not change what is here.
"""

import inspect
import pickle
from dataclasses import asdict, replace

import pytest

import sofbed
from sofbed import Arc, Forest, Plan, Problem, Vnf
from tests.forest.problems import TWO_CLUSTERS, solve

RELEASED_PARAMETERS = {
    "Problem": "nodes links vms sources destinations chain_length source_costs slots domains",
    "Forest": "vnfs links notes lower_bound effort",
    "Vnf": "vm stage",
    "Arc": "tail head stage",
    "Plan": "algorithm cost seconds lower_bound problem forest avoided",
    "join": "plan node",
    "leave": "plan node",
    "insert_vnf": "plan stage",
    "delete_vnf": "plan stage",
    "congest_link": "plan link cost",
    "overload_vm": "plan vm cost",
}


@pytest.fixture(scope="module")
def distributed_plan():
    return solve(TWO_CLUSTERS, "sofda-distributed")


@pytest.mark.parametrize("name", RELEASED_PARAMETERS)
def test_parameters_keep_their_names_and_order(name):
    released = RELEASED_PARAMETERS[name].split()
    parameters = list(inspect.signature(getattr(sofbed, name)).parameters)
    assert parameters[: len(released)] == released


def test_methods_keep_their_names_and_keywords():
    problem = Problem(("s", "d"), {("s", "d"): 2.0}, {"d": 1.0}, ("s",), ("d",), 1)
    forest = Forest((Vnf("d", 1),), (Arc("s", "d", 0),))
    assert problem.link_cost(a="d", b="s") == 2
    assert forest.cost(problem=problem) == 3
    assert forest.sources(problem=problem) == ["s"]
    assert forest.route(destination="d") == [Arc("s", "d", 0)]

    plan = Plan("mine", 3.0, 0.5, 3.0, problem, forest)
    assert plan.proven
    assert plan.to_dict() == {
        "algorithm": "mine",
        "cost": 3,
        "seconds": 0.5,
        "lower_bound": 3,
        "proven": True,
        "vnfs": [{"vm": "d", "stage": 1}],
        "links": [{"from": "s", "to": "d", "stage": 0}],
    }
    assert str(plan).splitlines() == [
        "mine: cost 3, planned in 0.500 s, proven optimal",
        "",
        "source s > d",
        "`- VNF 1 on d (viewer)",
    ]


def test_effort_can_be_read(distributed_plan):
    effort = distributed_plan.forest.effort
    assert effort._fields == ("seconds", "domains", "rounds", "messages", "bytes")
    assert effort.seconds == distributed_plan.seconds
    assert effort.domains == 3
    assert asdict(distributed_plan.forest)["effort"] == effort
    assert distributed_plan.forest.protocol_stats is effort
    assert solve(TWO_CLUSTERS, "sofda").forest.effort is None


def test_effort_can_be_passed_and_does_not_affect_equality(distributed_plan):
    forest = distributed_plan.forest
    assert Forest(forest.vnfs, forest.links, effort=forest.effort).effort is forest.effort
    assert replace(forest, notes=("a note",)).effort is forest.effort
    without_effort = replace(forest, effort=None)
    assert without_effort.effort is None
    assert without_effort == forest


def test_effort_pickled_under_its_old_class_name_can_be_loaded(distributed_plan):
    pickled = pickle.dumps(distributed_plan, protocol=0)  # a text format, so it can be edited
    old_pickle = pickled.replace(b"\nProtocolStats\n", b"\nEffort\n")
    assert old_pickle != pickled
    assert pickle.loads(old_pickle).forest.effort == distributed_plan.forest.effort
