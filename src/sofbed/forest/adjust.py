"""The paper's six adjustments. Each gives a new, checked plan, and leaves the given one alone."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec

from sofbed.errors import InputError, suggestion
from sofbed.forest.check import check
from sofbed.forest.graph import numbered
from sofbed.forest.model import Forest
from sofbed.forest.planning import Plan, Resource
from sofbed.forest.repair import Feeds, Mending, NoWalkError, feeds_of, forest_of
from sofbed.units import parse_cost

P = ParamSpec("P")


def _adjustment(
    function: Callable[Concatenate[Plan, P], Plan],
) -> Callable[Concatenate[Plan, P], Plan]:
    @wraps(function)
    def checked(plan: Plan, /, *arguments: P.args, **options: P.kwargs) -> Plan:
        if not isinstance(plan, Plan):
            raise TypeError(f"{plan!r:.60} is not a Plan. sofbed.plan() makes one")
        start = time.perf_counter()
        bare = Forest(plan.forest.vnfs, plan.forest.links)
        new = function(replace(plan, forest=bare), *arguments, **options)
        seconds = time.perf_counter() - start
        check(new.problem, new.forest)
        return replace(new, cost=new.forest.cost(new.problem), seconds=seconds, lower_bound=None)

    return checked


@_adjustment
def leave(plan: Plan, node: str) -> Plan:
    """A destination leaves, with the links and VNFs that served it alone."""
    if node not in (viewers := plan.problem.destinations):
        raise InputError(f'"{node}" is not a destination, so it cannot leave')
    problem = replace(plan.problem, destinations=tuple(own for own in viewers if own != node))
    return replace(plan, problem=problem, forest=forest_of(problem, _feeds(plan)))


@_adjustment
def join(plan: Plan, node: str) -> Plan:
    """A destination joins by the cheapest walk from anywhere in the forest, or from any source.

    The walk runs the VNFs that the stream still lacks there, on free VMs.
    """
    _require_node(plan, node)
    if node in plan.problem.destinations:
        raise InputError(f'"{node}" is a destination already')
    new = replace(
        plan, problem=replace(plan.problem, destinations=(*plan.problem.destinations, node))
    )
    try:
        return replace(new, forest=_mending(new).rejoined(_feeds(plan)))
    except NoWalkError:
        cause = "neither the forest, nor a source with enough free VMs"
        raise InputError(f'"{node}" cannot join: it can reach {cause}') from None


@_adjustment
def delete_vnf(plan: Plan, stage: int) -> Plan:
    """The chain loses its VNF number `stage`, from 1. What that fed is fed by the one before."""
    _require_stage(stage, plan.problem.chain_length)
    old = _feeds(plan)
    inputs = [before for here, before in old.items() if before and before[1] < stage == here[1]]
    earlier = {here: before for here, before in old.items() if here[1] < stage}
    for spot in inputs:  # the branches that led to the deleted VNFs
        while (before := earlier.get(spot)) and before[1] == spot[1]:
            del earlier[spot]
            spot = before
    later = _shifted(old, stage, -1)
    new = replace(plan, problem=replace(plan.problem, chain_length=plan.problem.chain_length - 1))
    return replace(new, forest=_mending(new).reconnected(later | earlier, 0))


@_adjustment
def insert_vnf(plan: Plan, stage: int) -> Plan:
    """The chain gains a VNF as its number `stage`, from 1, on the free VMs that cost least."""
    _require_stage(stage, plan.problem.chain_length + 1)
    old = _feeds(plan)
    earlier = {
        here: before
        for here, before in old.items()
        if here[1] < stage - 1 or (here[1] < stage and (not before or before[1] < here[1]))
    }
    new = replace(plan, problem=replace(plan.problem, chain_length=plan.problem.chain_length + 1))
    try:
        return replace(
            new, forest=_mending(new).reconnected(_shifted(old, stage - 1, 1) | earlier, 1)
        )
    except NoWalkError as error:
        raise InputError(f'no VM is left for a new VNF on the way to "{error}"') from None


@_adjustment
def congest_link(plan: Plan, link: Sequence[str], cost: float | None = None) -> Plan:
    """A link gets a new cost, and what crossed it goes round where that is cheaper.

    With no cost, it is avoided from now on wherever there is any other way.
    """
    if isinstance(link, str) or len(link) != 2:
        raise InputError('name the link\'s two ends, like ("n1", "n2")')
    a, b = link
    if not (known := [ends for ends in ((a, b), (b, a)) if ends in plan.problem.links]):
        raise InputError(f'no usable link between "{a}" and "{b}"')
    if cost is not None:
        links = {**plan.problem.links, known[0]: _cost(cost)}
        plan = replace(plan, problem=replace(plan.problem, links=links))
    new = _relieved(plan, frozenset(link), cost is None)
    if cost is None and _uses(new.forest, frozenset(link)):
        note = f'There is no better way than the link between "{a}" and "{b}".'
        return replace(new, forest=replace(new.forest, notes=(note,)))
    return new


@_adjustment
def overload_vm(plan: Plan, vm: str, cost: float | None = None) -> Plan:
    """A VM gets a new cost, and its VNFs move where that is cheaper.

    With no cost they must move, and the VM is avoided from now on.
    """
    if vm not in plan.problem.vms:
        raise InputError(f'"{vm}" is not a VM.{suggestion(vm, plan.problem.vms)}')
    if cost is not None:
        plan = replace(
            plan, problem=replace(plan.problem, vms={**plan.problem.vms, vm: _cost(cost)})
        )
    new = _relieved(plan, vm, cost is None)
    if cost is None and _uses(new.forest, vm):
        raise InputError(f'no VM is left to take over from "{vm}"')
    return new


def _relieved(plan: Plan, part: Resource, avoid: bool) -> Plan:
    """The least change that takes load off the part: its neighbours' first, else the viewers'."""
    avoided = {own: weight for own, weight in plan.avoided.items() if own != part}
    plan = replace(plan, avoided=avoided | ({part: plan.avoided.get(part, 1)} if avoid else {}))
    if not _uses(plan.forest, part):
        return plan
    feeds = {
        here: before
        for here, before in _feeds(plan).items()
        if not before or (here[0] if here[1] != before[1] else {here[0], before[0]}) != part
    }

    def worth(forest: Forest) -> tuple[float, float]:
        burden = sum(weight * _uses(forest, own) for own, weight in plan.avoided.items())
        return burden, 0 if avoid else forest.cost(plan.problem)

    best = plan.forest
    for forest in _repairs(_mending(plan), feeds, isinstance(part, str)):
        if _uses(forest, part) < _uses(best, part) and worth(forest) < worth(best):
            best = forest
        if not _uses(best, part):
            break
    return replace(plan, forest=best)


def _repairs(mending: Mending, feeds: Feeds, lost_vnf: bool) -> Iterator[Forest]:
    with suppress(NoWalkError):
        yield mending.reconnected(feeds, int(lost_vnf))
    with suppress(NoWalkError):
        yield mending.rejoined(feeds)


def _uses(forest: Forest, part: Resource) -> int:
    parts: Iterable[Resource] = (
        (vnf.vm for vnf in forest.vnfs)
        if isinstance(part, str)
        else (frozenset(arc[:2]) for arc in forest.links)
    )
    return sum(own == part for own in parts)


def _feeds(plan: Plan) -> Feeds:
    return feeds_of(plan.problem, plan.forest)


def _shifted(feeds: Feeds, first: int, by: int) -> Feeds:
    """The stages from `first` on, renumbered, and cut off from whatever made the first."""
    return {
        (node, stage + by): (before[0], before[1] + by)
        for (node, stage), before in feeds.items()
        if before and before[1] >= first
    }


def _mending(plan: Plan) -> Mending:
    problem = plan.problem
    graph, number = numbered(problem)
    setups = dict(problem.vms)
    if plan.avoided:  # dearer than any walk that keeps clear of them all
        total = graph.costs.sum() + sum(setups.values()) + sum(problem.source_costs.values())
        steep = (problem.chain_length + 1) * total + 1
        extra = [plan.avoided.get(frozenset(ends), 0) * steep for ends in problem.links]
        graph = replace(graph, costs=graph.costs + extra)
        setups = {vm: cost + plan.avoided.get(vm, 0) * steep for vm, cost in setups.items()}
    return Mending(problem, graph, number, setups)


def _cost(cost: float) -> float:
    try:
        return parse_cost(str(cost))
    except ValueError as error:
        raise InputError(f"cost: {error}") from None


def _require_node(plan: Plan, node: str) -> None:
    if node not in (nodes := plan.problem.nodes):
        raise InputError(f'no node "{node}" in the topology.{suggestion(str(node), nodes)}')


def _require_stage(stage: int, last: int) -> None:
    if not isinstance(stage, int) or not 1 <= stage <= last:
        raise InputError(
            f"no stage {stage!r}: " + (f"choose 1 to {last}" if last else "no VNF is left")
        )
