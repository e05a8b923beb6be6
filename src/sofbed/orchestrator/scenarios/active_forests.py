"""Every stream's forest, as cues and reactions change them. Pure, for trials and simulations."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sofbed.errors import InputError
from sofbed.forest import adjust
from sofbed.forest.model import Problem
from sofbed.forest.planning import Plan, Resource, infeasibility
from sofbed.orchestrator.scenarios.forest_events import (
    ChainPaths,
    ForestEvent,
    InfeasibleEventError,
)
from sofbed.orchestrator.scenarios.loads import Loads
from sofbed.orchestrator.scenarios.scenario import Scenario

_BY_KIND: dict[str, Callable[..., Plan]] = {
    "join": adjust.join,
    "leave": adjust.leave,
    "insert": adjust.insert_vnf,
    "delete": adjust.delete_vnf,
}


class StreamState(NamedTuple):
    at: float  # when the stream arrived
    chain: ChainPaths
    plan: Plan


class ActiveForests:
    """A stream loads the network for `seconds`, at `rate` for each stage."""

    def __init__(
        self, scenario: Scenario, planner: Callable[[Problem], Plan], rate: float, seconds: float
    ) -> None:
        self._scenario, self._planner, self._rate, self._seconds = scenario, planner, rate, seconds
        self.channels: dict[int, StreamState] = {}
        self._costs: dict[Resource, float] = {}  # those that events have stated
        self._shunned: set[Resource] = set()  # by events with no cost
        self.penalties: dict[Resource, int] = {}  # what adaptation avoids for now, with its weight

    def apply(self, cue: ForestEvent) -> None:
        if cue.stream is None:
            self._reprice(cue)
        elif cue.kind == "stream":
            self._arrive(cue, cue.stream)
        else:
            try:
                plan = _BY_KIND[cue.kind](self._priced(cue.stream, cue.at), cue.subject)
            except InputError as error:
                raise InfeasibleEventError(cue.place, str(error)) from None
            self.channels[cue.stream] = StreamState(self.channels[cue.stream].at, cue.chain, plan)

    def reroute(self, part: Resource, stream: int, now: float) -> None:
        """Take a stream off a part that is avoided, as far as that can be done."""
        with suppress(InputError):
            self._store(stream, _relieved(self._priced(stream, now), part, None))

    def _arrive(self, cue: ForestEvent, stream: int) -> None:
        problem = replace(self._scenario.problem, chain_length=len(cue.chain), **cue.subject)
        problem = self._prices(problem, stream, cue.at)
        if found := infeasibility(problem):
            raise InfeasibleEventError(cue.place, found[1])
        self.channels[stream] = StreamState(cue.at, cue.chain, planned := self._planner(problem))
        for part in sorted(self._shunned | self.penalties.keys(), key=_order):
            self.reroute(part, stream, cue.at)
        if (plan := self.channels[stream].plan) is not planned:  # it still took that planning
            forest = replace(plan.forest, protocol_stats=planned.forest.protocol_stats)
            self._store(stream, replace(plan, forest=forest, seconds=planned.seconds))

    def _reprice(self, cue: ForestEvent) -> None:
        part = cue.subject if cue.kind == "overloaded" else frozenset(cue.subject)
        if cue.cost is None:
            self._shunned.add(part)
        else:
            self._costs[part] = cue.cost
            self._shunned.discard(part)
        for stream in self.channels:
            try:
                self._store(stream, _relieved(self._priced(stream, cue.at), part, cue.cost))
            except InputError as error:
                raise InfeasibleEventError(cue.place, str(error)) from None

    def _store(self, stream: int, plan: Plan) -> None:
        self.channels[stream] = self.channels[stream]._replace(plan=plan)

    def _priced(self, stream: int, now: float) -> Plan:
        plan = self.channels[stream].plan
        avoided = dict.fromkeys(self._shunned, 1) | self.penalties
        return replace(plan, problem=self._prices(plan.problem, stream, now), avoided=avoided)

    def _prices(self, problem: Problem, stream: int, now: float) -> Problem:
        if len(self.channels.keys() | {stream}) > 1:
            others = (own.plan.forest for n, own in self.playing(now) if n != stream)
            problem = Loads(self._scenario, self._rate, others).priced(problem)
        if not (costs := self._costs):
            return problem
        links = {ends: costs.get(frozenset(ends), cost) for ends, cost in problem.links.items()}
        vms = {vm: costs.get(vm, cost) for vm, cost in problem.vms.items()}
        return replace(problem, links=links, vms=vms)

    def playing(self, now: float) -> Iterator[tuple[int, StreamState]]:
        return ((n, own) for n, own in self.channels.items() if now < own.at + self._seconds)


def _relieved(plan: Plan, part: Resource, cost: float | None) -> Plan:
    if isinstance(part, str):
        return adjust.overload_vm(plan, part, cost)
    return adjust.congest_link(plan, sorted(part), cost)


def _order(part: Resource) -> list[str]:
    return [part] if isinstance(part, str) else sorted(part)
