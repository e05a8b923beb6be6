"""Runs an algorithm: refuses what has no solution, times it, and checks its forest."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scipy.sparse.csgraph import connected_components

from sofbed.errors import InputError
from sofbed.forest.algorithms import DISTRIBUTED, Algorithm
from sofbed.forest.check import InvalidForestError, check
from sofbed.forest.distributed import domains
from sofbed.forest.graph import numbered
from sofbed.forest.model import Forest, Problem
from sofbed.forest.node_splitting import Replication
from sofbed.forest.outline import outline

_ROUNDING = 1e-9
Resource = str | frozenset[str]  # a VM, or a link's ends


@dataclass(frozen=True)
class Plan:
    """A checked forest. `docs/python.md` says what of it is public."""

    algorithm: str
    cost: float
    seconds: float
    lower_bound: float | None
    problem: Problem = field(repr=False)
    forest: Forest = field(repr=False)
    # What adjustments keep clear of if they can, the more so the greater its weight.
    avoided: Mapping[Resource, int] = field(default_factory=dict, repr=False)

    @property
    def proven(self) -> bool:
        """Whether no forest is cheaper."""
        return self.lower_bound == self.cost

    def to_dict(self) -> dict[str, Any]:
        """What `sofbed plan --json` prints."""
        bound = {"lower_bound": self.lower_bound, "proven": self.proven}
        effort = self.forest.protocol_stats._asdict() if self.forest.protocol_stats else {}
        return {
            "algorithm": self.algorithm,
            "cost": self.cost,
            "seconds": self.seconds,
            **effort,
            **({} if self.lower_bound is None else bound),
            "vnfs": [{"vm": vm, "stage": stage} for vm, stage in self.forest.vnfs],
            "links": [{"from": a, "to": b, "stage": stage} for a, b, stage in self.forest.links],
        } | ({"notes": list(self.forest.notes)} if self.forest.notes else {})

    def __str__(self) -> str:
        heading = f"{self.algorithm}: cost {self.cost:.10g}, planned in {self.seconds:.3f} s"
        if self.proven:
            heading += ", proven optimal"
        elif self.lower_bound is not None:
            heading += f". No forest costs less than {self.lower_bound:.10g}"
        if effort := self.forest.protocol_stats:
            heading += ", by {1} controllers in {2} rounds, {3} messages and {4} bytes".format(
                *effort
            )
        return "\n".join([heading, *self.forest.notes, "", *outline(self.problem, self.forest)])


def solve(problem: Problem, algorithm: Algorithm) -> Plan:
    if algorithm.reference == DISTRIBUTED and not problem.domains:
        problem = replace(problem, domains=domains.partition(problem, domains.DEFAULT_COUNT))
    start = time.perf_counter()
    replication = Replication(problem)
    forest = algorithm.function(replication.plain)
    seconds = (
        forest.protocol_stats.seconds if forest.protocol_stats else time.perf_counter() - start
    )
    try:
        check(replication.plain, forest)
        forest = replication.folded(forest)
        check(problem, forest)
        cost, bound = forest.cost(problem), forest.lower_bound
        if bound is not None and not bound <= cost * (1 + _ROUNDING):
            raise InvalidForestError(f"it costs {cost:.10g}, but its lower bound is {bound:.10g}")
    except InvalidForestError as error:
        kind = InvalidForestError if algorithm.ours else InputError
        raise kind(f"{algorithm.label} made an invalid forest: {error}") from None
    if bound is not None and bound >= cost * (1 - _ROUNDING):
        bound = cost
    return Plan(algorithm.label, cost, seconds, bound, problem, forest)


def infeasibility(problem: Problem) -> tuple[str, str] | None:
    """The field at fault and the reason, if no forest exists. Algorithms assume that one does."""
    graph, number = numbered(problem)
    _, part = connected_components(graph.matrix, directed=False)
    with_source = {part[number[source]] for source in problem.sources}
    vm_count = Counter[int]()
    for vm in problem.vms:
        vm_count[part[number[vm]]] += problem.slots.get(vm, 1)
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
