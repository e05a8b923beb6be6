from dataclasses import replace

import pytest
from hypothesis import given

from sofbed.forest import planning
from sofbed.forest.algorithms import Algorithm
from sofbed.forest.check import InvalidForestError, check
from sofbed.forest.model import Arc, Forest, Vnf
from sofbed.forest.sofda import sofda
from tests.forest.problems import problem, problems

LINE = problem({"s-a": 1, "a-b": 1, "b-d": 1, "d-x": 1}, "s", "d", {"a": 1, "b": 1}, 2)
VNFS = [("a", 1), ("b", 2)]
ARCS = [("s", "a", 0), ("a", "b", 1), ("b", "d", 2)]


@pytest.mark.parametrize(
    ("vnfs", "arcs", "reason"),
    [
        ([("a", 1), ("a", 2)], ARCS, "more VNFs than it has slots"),
        ([("s", 1), ("b", 2)], ARCS, "is not a VM"),
        ([("a", 1), ("b", 3)], ARCS, "not in the chain"),
        ([("a", 1)], ARCS, "is not served"),
        (VNFS, ARCS[1:], 'nothing brings stage 0 to "a"'),
        (VNFS, [*ARCS, ("s", "x", 0)], "no link"),
        (VNFS, [*ARCS, ("x", "d", 2)], "twice"),
        (VNFS, [*ARCS, ("d", "x", 2)], "serves no destination"),
        (VNFS, [*ARCS[:2], ("x", "d", 2), ("d", "x", 2)], "loops"),
    ],
)
def test_each_fault_is_named(vnfs, arcs, reason):
    forest = Forest(tuple(Vnf(*vnf) for vnf in vnfs), tuple(Arc(*arc) for arc in arcs))
    with pytest.raises(InvalidForestError, match=reason):
        check(LINE, forest)


@given(problems())
def test_no_part_of_a_valid_forest_can_be_taken_away(given_problem):
    forest = sofda(given_problem)
    for field in "vnfs", "links":
        parts = getattr(forest, field)
        for part in parts:
            less = replace(forest, **{field: tuple(p for p in parts if p != part)})
            with pytest.raises(InvalidForestError):
                check(given_problem, less)


def test_an_invalid_forest_never_becomes_a_plan():
    with pytest.raises(InvalidForestError, match="lazy made an invalid forest"):
        planning.solve(LINE, Algorithm("lazy", lambda _: Forest((), ())))
