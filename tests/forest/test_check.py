"""The checker, which must reject every invalid forest and name the cause."""

from dataclasses import replace

import pytest
from hypothesis import given

from sofbed.forest import planning
from sofbed.forest.algorithms import Algorithm
from sofbed.forest.check import InvalidForestError, check
from sofbed.forest.model import Arc, Forest, Vnf
from sofbed.forest.sofda import sofda
from tests.forest.problems import make_problem, problems

LINE = make_problem(
    {"s-a": 1, "a-b": 1, "b-d": 1, "d-x": 1},
    sources=["s"],
    destinations=["d"],
    vms={"a": 1, "b": 1},
    chain_length=2,
)
VNFS = [Vnf("a", 1), Vnf("b", 2)]
S_TO_A = Arc("s", "a", 0)
A_TO_B = Arc("a", "b", 1)
B_TO_D = Arc("b", "d", 2)
ARCS = [S_TO_A, A_TO_B, B_TO_D]


@pytest.mark.parametrize(
    ("vnfs", "arcs", "message"),
    [
        ([Vnf("a", 1), Vnf("a", 2)], ARCS, "more VNFs than it has slots"),
        ([Vnf("s", 1), Vnf("b", 2)], ARCS, "is not a VM"),
        ([Vnf("a", 1), Vnf("b", 3)], ARCS, "not in the chain"),
        ([Vnf("a", 1)], ARCS, "is not served"),
        (VNFS, [A_TO_B, B_TO_D], 'nothing brings stage 0 to "a"'),
        (VNFS, [*ARCS, Arc("s", "x", 0)], "no link"),
        (VNFS, [*ARCS, Arc("x", "d", 2)], "twice"),
        (VNFS, [*ARCS, Arc("d", "x", 2)], "serves no destination"),
        (VNFS, [S_TO_A, A_TO_B, Arc("x", "d", 2), Arc("d", "x", 2)], "loops"),
    ],
)
def test_each_kind_of_invalid_forest_is_named(vnfs, arcs, message):
    with pytest.raises(InvalidForestError, match=message):
        check(LINE, Forest(tuple(vnfs), tuple(arcs)))


def without(items, removed):
    return tuple(item for item in items if item != removed)


@given(problems())
def test_removing_any_vnf_or_arc_makes_a_valid_forest_invalid(problem):
    forest = sofda(problem)
    damaged_forests = [replace(forest, vnfs=without(forest.vnfs, vnf)) for vnf in forest.vnfs]
    damaged_forests += [replace(forest, links=without(forest.links, arc)) for arc in forest.links]
    for damaged in damaged_forests:
        with pytest.raises(InvalidForestError):
            check(problem, damaged)


def test_an_invalid_forest_never_becomes_a_plan():
    with pytest.raises(InvalidForestError, match="empty made an invalid forest"):
        planning.solve(LINE, Algorithm("empty", lambda _: Forest((), ())))
