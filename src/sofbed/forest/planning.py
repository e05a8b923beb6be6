"""Runs an algorithm by name: refuses what has no solution, times it, and checks its forest."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from scipy.sparse.csgraph import connected_components

from sofbed.forest.check import InvalidForestError, check
from sofbed.forest.graph import numbered
from sofbed.forest.model import Forest, Problem
from sofbed.forest.outline import outline
from sofbed.forest.sofda import sofda

ALGORITHMS: dict[str, Callable[[Problem], Forest]] = {"sofda": sofda}


@dataclass(frozen=True)
class Plan:
    """A checked forest. `algorithm`, `cost`, `seconds`, `to_dict()` and `str()` are public."""

    algorithm: str
    cost: float
    seconds: float
    problem: Problem = field(repr=False)
    forest: Forest = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `sofbed plan --json` prints."""
        return {
            "algorithm": self.algorithm,
            "cost": self.cost,
            "seconds": self.seconds,
            "vnfs": [{"vm": vm, "stage": stage} for vm, stage in self.forest.vnfs],
            "links": [{"from": a, "to": b, "stage": stage} for a, b, stage in self.forest.links],
        } | ({"notes": list(self.forest.notes)} if self.forest.notes else {})

    def __str__(self) -> str:
        heading = f"{self.algorithm}: cost {self.cost:.10g}, planned in {self.seconds:.3f} s"
        return "\n".join([heading, *self.forest.notes, "", *outline(self.problem, self.forest)])


def solve(problem: Problem, algorithm: str) -> Plan:
    start = time.perf_counter()
    forest = ALGORITHMS[algorithm](problem)
    seconds = time.perf_counter() - start
    try:
        check(problem, forest)
    except InvalidForestError as error:
        raise InvalidForestError(f"{algorithm} made an invalid forest: {error}") from None
    return Plan(algorithm, forest.cost(problem), seconds, problem, forest)


def obstacle(problem: Problem) -> tuple[str, str] | None:
    """The field at fault and the reason, if no forest exists. Algorithms assume that one does."""
    graph, number = numbered(problem)
    _, part = connected_components(graph.matrix, directed=False)
    with_source = {part[number[source]] for source in problem.sources}
    vm_count = Counter(part[number[vm]] for vm in problem.vms)
    for destination in problem.destinations:
        own = part[number[destination]]
        if own not in with_source:
            return "destinations", f'"{destination}" is unreachable: no source has a path to it'
        if vm_count[own] < problem.chain_length:
            return "vms", (
                f"too few VMs: the chain needs {problem.chain_length}, one for each VNF, and "
                f'"{destination}" can reach {vm_count[own]}. List more under vms, or write vms: all'
            )
    return None
