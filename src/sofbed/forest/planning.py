"""Run an algorithm on a problem, measure its time, and check its forest."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sofbed.errors import InputError
from sofbed.forest.algorithms import Algorithm
from sofbed.forest.check import InvalidForestError, check
from sofbed.forest.distributed import domains
from sofbed.forest.graph import component_labels
from sofbed.forest.model import Forest, Problem
from sofbed.forest.node_splitting import NodeSplitting
from sofbed.forest.outline import outline

_BOUND_TOLERANCE = 1e-9  # a lower bound within this share of the cost equals the cost

Resource = str | frozenset[str]  # a VM, or the two ends of a link


@dataclass(frozen=True)
class Plan:
    """A checked forest, with its problem, its cost and the time that planning took.

    `docs/python.md` lists the attributes that are public.
    """

    algorithm: str
    cost: float
    seconds: float
    lower_bound: float | None
    problem: Problem = field(repr=False)
    forest: Forest = field(repr=False)
    # The links and VMs that adjustments use only if they must. Each has a weight, and one with a
    # higher weight is avoided more strongly.
    avoided: Mapping[Resource, int] = field(default_factory=dict, repr=False)

    @property
    def proven(self) -> bool:
        """Return whether the lower bound proves that no forest is cheaper."""
        return self.lower_bound == self.cost

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as `sofbed plan --json` prints it."""
        forest = self.forest
        fields: dict[str, Any] = {
            "algorithm": self.algorithm,
            "cost": self.cost,
            "seconds": self.seconds,
        }
        if forest.protocol_stats is not None:
            fields.update(forest.protocol_stats._asdict())
        if self.lower_bound is not None:
            fields["lower_bound"] = self.lower_bound
            fields["proven"] = self.proven
        fields["vnfs"] = [{"vm": vm, "stage": stage} for vm, stage in forest.vnfs]
        fields["links"] = [{"from": a, "to": b, "stage": stage} for a, b, stage in forest.links]
        if forest.notes:
            fields["notes"] = list(forest.notes)
        return fields

    def __str__(self) -> str:
        """Return a heading, the notes, and the forest as an indented tree."""
        heading = f"{self.algorithm}: cost {self.cost:.10g}, planned in {self.seconds:.3f} s"
        if self.proven:
            heading += ", proven optimal"
        elif self.lower_bound is not None:
            heading += f". No forest costs less than {self.lower_bound:.10g}"
        stats = self.forest.protocol_stats
        if stats is not None:
            heading += (
                f", by {stats.domains} controllers in {stats.rounds} rounds, "
                f"{stats.messages} messages and {stats.bytes} bytes"
            )
        return "\n".join([heading, *self.forest.notes, "", *outline(self.problem, self.forest)])


def solve(problem: Problem, algorithm: Algorithm) -> Plan:
    """Run the algorithm and return its checked plan. `infeasibility(problem)` must be None.

    An invalid forest raises `InputError` if the user wrote the algorithm. From a built-in
    algorithm it is a bug in sofbed, and raises `InvalidForestError`.
    """
    if algorithm.needs_domains and not problem.domains:
        problem = replace(problem, domains=domains.partition(problem, domains.DEFAULT_COUNT))
    start = time.perf_counter()
    splitting = NodeSplitting(problem)
    split_forest = algorithm.function(splitting.split_problem)
    seconds = time.perf_counter() - start
    if split_forest.protocol_stats is not None:
        seconds = split_forest.protocol_stats.seconds  # without the start of the processes

    try:
        check(splitting.split_problem, split_forest)
        forest = splitting.merge(split_forest)
        check(problem, forest)
        cost = forest.cost(problem)
        lower_bound = _checked_lower_bound(forest.lower_bound, cost)
    except InvalidForestError as error:
        error_type = InvalidForestError if algorithm.is_built_in else InputError
        raise error_type(f"{algorithm.label} made an invalid forest: {error}") from None
    return Plan(
        algorithm=algorithm.label,
        cost=cost,
        seconds=seconds,
        lower_bound=lower_bound,
        problem=problem,
        forest=forest,
    )


def _checked_lower_bound(lower_bound: float | None, cost: float) -> float | None:
    """Reject a bound above the cost, and round one that is within the tolerance to the cost."""
    if lower_bound is None:
        return None
    if not lower_bound <= cost * (1 + _BOUND_TOLERANCE):  # written like this to reject NaN too
        raise InvalidForestError(f"it costs {cost:.10g}, but its lower bound is {lower_bound:.10g}")
    if lower_bound >= cost * (1 - _BOUND_TOLERANCE):
        return cost
    return lower_bound


class Infeasibility(NamedTuple):
    """The reason why a problem has no forest, and the key of the experiment file to change."""

    key: str
    reason: str


def infeasibility(problem: Problem) -> Infeasibility | None:
    """Return why the problem has no forest, or None if it has one, as the algorithms assume."""
    component_of = component_labels(problem)
    components_with_source = {component_of[source] for source in problem.sources}
    slot_count: Counter[int] = Counter()
    for vm in problem.vms:
        slot_count[component_of[vm]] += problem.slots.get(vm, 1)
    for destination in problem.destinations:
        component = component_of[destination]
        if component not in components_with_source:
            reason = f'"{destination}" is unreachable: no source has a path to it'
            return Infeasibility("destinations", reason)
        if slot_count[component] < problem.chain_length:
            reason = (
                f"too few VMs: the chain needs {problem.chain_length}, one for each VNF, and "
                f'"{destination}" can reach {slot_count[component]}. '
                "List more under vms, or write vms: all"
            )
            return Infeasibility("vms", reason)
    return None
