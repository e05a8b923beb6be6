"""The paper's six adjustments to an existing forest.

Each returns a new, checked plan, does not change the plan that it is given, and raises
`InputError` if the change is impossible. Each changes as little of the forest as it can, so the
result has no guarantee against the optimum, and no lower bound. A new walk takes one
shortest-path search, one more if it runs a VNF, and one from each free VM if it runs several.

Source: the paper's section "Adjustments for Various Dynamic Cases".
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec

from sofbed.errors import InputError, suggestion
from sofbed.forest.check import check
from sofbed.forest.graph import numbered_graph
from sofbed.forest.model import Forest, NodeStage
from sofbed.forest.planning import Plan, Resource
from sofbed.forest.repair import (
    ForestRepair,
    NoWalkError,
    Parents,
    forest_of,
    parents_of,
    vnf_outputs,
)
from sofbed.units import parse_cost

P = ParamSpec("P")


def _adjustment(
    function: Callable[Concatenate[Plan, P], Plan],
) -> Callable[Concatenate[Plan, P], Plan]:
    """Make an adjustment measure its time, check its forest, and update the plan's cost."""

    @wraps(function)
    def timed_and_checked(plan: Plan, /, *arguments: P.args, **options: P.kwargs) -> Plan:
        if not isinstance(plan, Plan):
            raise TypeError(f"{plan!r:.60} is not a Plan. Use sofbed.plan() to make one")
        start = time.perf_counter()
        # The notes, bound and protocol statistics describe the old forest only.
        bare_forest = Forest(plan.forest.vnfs, plan.forest.links)
        adjusted = function(replace(plan, forest=bare_forest), *arguments, **options)
        seconds = time.perf_counter() - start
        check(adjusted.problem, adjusted.forest)
        cost = adjusted.forest.cost(adjusted.problem)
        return replace(adjusted, cost=cost, seconds=seconds, lower_bound=None)

    return timed_and_checked


@_adjustment
def leave(plan: Plan, node: str) -> Plan:
    """Remove the destination `node`, and the links and VNFs that served only that node."""
    if node not in plan.problem.destinations:
        raise InputError(f'"{node}" is not a destination, so it cannot leave')
    remaining = tuple(other for other in plan.problem.destinations if other != node)
    problem = replace(plan.problem, destinations=remaining)
    forest = forest_of(problem, parents_of(plan.problem, plan.forest))
    return replace(plan, problem=problem, forest=forest)


@_adjustment
def join(plan: Plan, node: str) -> Plan:
    """Add `node` as a destination, by the cheapest walk from the forest or from any source.

    The walk runs, on free VMs, the VNFs that the stream has not passed where the walk starts.
    The rest of the forest does not change.
    """
    if node not in plan.problem.nodes:
        hint = suggestion(str(node), plan.problem.nodes)
        raise InputError(f'no node "{node}" in the topology.{hint}')
    if node in plan.problem.destinations:
        raise InputError(f'"{node}" is a destination already')
    parents = parents_of(plan.problem, plan.forest)
    problem = replace(plan.problem, destinations=(*plan.problem.destinations, node))
    plan = replace(plan, problem=problem)
    try:
        return replace(plan, forest=_repair_for(plan).rejoin_viewers(parents))
    except NoWalkError:
        raise InputError(
            f'"{node}" cannot join: it has no path to the forest, '
            "and none to a source with enough free VMs"
        ) from None


@_adjustment
def delete_vnf(plan: Plan, stage: int) -> Plan:
    """Remove VNF number `stage`, counted from 1, from the chain. No other VNF moves.

    Whatever received that VNF's output is connected to the stage before it.
    """
    _require_stage(stage, last=plan.problem.chain_length)
    parents = parents_of(plan.problem, plan.forest)
    upstream = {child: parent for child, parent in parents.items() if child.stage < stage}
    for output in vnf_outputs(parents):
        if output.stage == stage:
            _remove_links_to(upstream, NodeStage(output.node, stage - 1))
    downstream = _renumbered(parents, first_stage=stage, offset=-1)
    plan = replace(plan, problem=replace(plan.problem, chain_length=plan.problem.chain_length - 1))
    forest = _repair_for(plan).reconnect_subtrees(downstream | upstream, max_new_vnfs=0)
    return replace(plan, forest=forest)


@_adjustment
def insert_vnf(plan: Plan, stage: int) -> Plan:
    """Add a VNF to the chain as its number `stage`, counted from 1, on the cheapest free VMs."""
    _require_stage(stage, last=plan.problem.chain_length + 1)
    parents = parents_of(plan.problem, plan.forest)
    # The new VNF's input stage is still produced in the same places, but its links now carry the
    # new VNF's output.
    input_stage = stage - 1
    upstream: Parents = {}
    for child, parent in parents.items():
        is_producer = parent is None or parent.stage < child.stage
        if child.stage < input_stage or (child.stage == input_stage and is_producer):
            upstream[child] = parent
    downstream = _renumbered(parents, first_stage=input_stage, offset=1)
    plan = replace(plan, problem=replace(plan.problem, chain_length=plan.problem.chain_length + 1))
    try:
        forest = _repair_for(plan).reconnect_subtrees(downstream | upstream, max_new_vnfs=1)
    except NoWalkError as error:
        raise InputError(f'no VM is left for a new VNF on the path to "{error.node}"') from None
    return replace(plan, forest=forest)


@_adjustment
def congest_link(plan: Plan, link: Sequence[str], cost: float | None = None) -> Plan:
    """Give a link a new cost, and reroute the stages that cross it where that is cheaper.

    `link` is the names of its two ends. With no `cost`, this and later adjustments avoid the link
    wherever another path exists.
    """
    if isinstance(link, str) or len(link) != 2:
        raise InputError('name the link\'s two ends, like ("n1", "n2")')
    a, b = link
    ends = (a, b) if (a, b) in plan.problem.links else (b, a)
    if ends not in plan.problem.links:
        raise InputError(f'no usable link between "{a}" and "{b}"')
    resource = frozenset(ends)
    if cost is not None:
        links = {**plan.problem.links, ends: _checked_cost(cost)}
        plan = replace(plan, problem=replace(plan.problem, links=links))
        return _move_load_off(plan, resource, avoid=False)
    plan = _move_load_off(plan, resource, avoid=True)
    if _use_count(plan.forest, resource) > 0:
        note = f'The forest still uses the link between "{a}" and "{b}": there is no better path.'
        return replace(plan, forest=replace(plan.forest, notes=(note,)))
    return plan


@_adjustment
def overload_vm(plan: Plan, vm: str, cost: float | None = None) -> Plan:
    """Give a VM a new setup cost, and move its VNFs where that is cheaper.

    With no `cost`, its VNFs must move, and later adjustments avoid the VM.
    """
    if vm not in plan.problem.vms:
        raise InputError(f'"{vm}" is not a VM.{suggestion(vm, plan.problem.vms)}')
    if cost is not None:
        vms = {**plan.problem.vms, vm: _checked_cost(cost)}
        plan = replace(plan, problem=replace(plan.problem, vms=vms))
        return _move_load_off(plan, vm, avoid=False)
    plan = _move_load_off(plan, vm, avoid=True)
    if _use_count(plan.forest, vm) > 0:
        raise InputError(f'no VM is left to take over from "{vm}"')
    return plan


def _move_load_off(plan: Plan, resource: Resource, avoid: bool) -> Plan:
    """Return the plan with the smallest useful change that takes load off a link or VM.

    With `avoid`, the resource is added to `plan.avoided`, and cost does not matter. Without it,
    the resource is removed from `plan.avoided`, and cost decides.
    """
    avoided = dict(plan.avoided)
    weight = avoided.pop(resource, 1)
    if avoid:
        avoided[resource] = weight
    plan = replace(plan, avoided=avoided)
    if _use_count(plan.forest, resource) == 0:
        return plan

    def score(forest: Forest) -> tuple[float, float]:
        """Return a value that is lower for a better forest. Avoided resources count first."""
        penalty = sum(avoided[other] * _use_count(forest, other) for other in avoided)
        cost = 0 if avoid else forest.cost(plan.problem)
        return penalty, cost

    best = plan.forest
    for repaired in _repairs_without(plan, resource):
        uses_less = _use_count(repaired, resource) < _use_count(best, resource)
        if uses_less and score(repaired) < score(best):
            best = repaired
        if _use_count(best, resource) == 0:
            break
    return replace(plan, forest=best)


def _repairs_without(plan: Plan, resource: Resource) -> Iterator[Forest]:
    """Remove a resource from the forest, and yield the repairs that exist, the smaller first."""
    parents = {
        child: parent
        for child, parent in parents_of(plan.problem, plan.forest).items()
        if parent is None or _resource_between(parent, child) != resource
    }
    repair = _repair_for(plan)
    is_vm = isinstance(resource, str)
    with suppress(NoWalkError):
        yield repair.reconnect_subtrees(parents, max_new_vnfs=1 if is_vm else 0)
    with suppress(NoWalkError):
        yield repair.rejoin_viewers(parents)


def _resource_between(parent: NodeStage, child: NodeStage) -> Resource:
    if parent.stage == child.stage:
        return frozenset((parent.node, child.node))
    return child.node


def _use_count(forest: Forest, resource: Resource) -> int:
    """Return the number of VNFs on a VM, or of stages on a link."""
    if isinstance(resource, str):
        return sum(vnf.vm == resource for vnf in forest.vnfs)
    return sum(arc.tail in resource and arc.head in resource for arc in forest.links)


def _remove_links_to(parents: Parents, end: NodeStage) -> None:
    """Remove the links that bring a stage to `end`, back to the VNF or source that produces it."""
    current = end
    while True:
        parent = parents.get(current)
        if parent is None or parent.stage != current.stage:
            return
        del parents[current]
        current = parent


def _renumbered(parents: Parents, first_stage: int, offset: int) -> Parents:
    """Return the stages from `first_stage` on, renumbered, without the first one's producers."""
    return {
        NodeStage(child.node, child.stage + offset): NodeStage(parent.node, parent.stage + offset)
        for child, parent in parents.items()
        if parent is not None and parent.stage >= first_stage
    }


def _repair_for(plan: Plan) -> ForestRepair:
    """Return a repair for the plan's problem, which prices avoided resources above all others."""
    problem = plan.problem
    graph, number_of = numbered_graph(problem)
    setup_costs = dict(problem.vms)
    if plan.avoided:
        # The penalty is more than the cost of any walk that uses no avoided resource.
        total = graph.costs.sum() + sum(setup_costs.values()) + sum(problem.source_costs.values())
        penalty = (problem.chain_length + 1) * total + 1
        link_penalties = [plan.avoided.get(frozenset(ends), 0) * penalty for ends in problem.links]
        graph = replace(graph, costs=graph.costs + link_penalties)
        for vm in setup_costs:
            setup_costs[vm] += plan.avoided.get(vm, 0) * penalty
    return ForestRepair(problem, graph, number_of, setup_costs)


def _checked_cost(cost: float) -> float:
    try:
        return parse_cost(str(cost))
    except ValueError as error:
        raise InputError(f"cost: {error}") from None


def _require_stage(stage: int, last: int) -> None:
    if isinstance(stage, int) and 1 <= stage <= last:
        return
    hint = f"choose 1 to {last}" if last > 0 else "the chain has no VNF left"
    raise InputError(f"no stage {stage!r}: {hint}")
