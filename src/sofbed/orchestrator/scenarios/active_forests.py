"""Keep the forest of every stream up to date as events and adaptation change it.

Trials and simulations share this module. It does no I/O and reads no clock.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from sofbed.errors import InputError
from sofbed.forest import adjust
from sofbed.forest.model import Problem
from sofbed.forest.planning import Plan, Resource, infeasibility
from sofbed.orchestrator.scenarios.forest_events import (
    ChainKey,
    CongestedLink,
    ForestEvent,
    InfeasibleEventError,
    OverloadedVm,
    StreamArrival,
    ViewerJoin,
    ViewerLeave,
    VnfDeletion,
    VnfInsertion,
)
from sofbed.orchestrator.scenarios.loads import Loads
from sofbed.orchestrator.scenarios.scenario import Scenario

# On a testbed, a stream with less video left than this is not worth moving. A new VNF needs time to
# start, and then a keyframe to start from.
LIVE_END_MARGIN_S = 1.0
_ROUNDING_S = 1e-9
_EVENT_PENALTY = 1  # the weight with which a resource is avoided after an event without a cost


@dataclass(frozen=True)
class StreamState:
    """One stream's current chain and forest."""

    arrival_s: float
    chain: ChainKey
    plan: Plan


class ActiveForests:
    """The forests of all streams that have arrived in one scenario.

    `planner` plans each new stream. A stream adds `bitrate` to the load of a link for each stage
    that crosses it, until the stream ends `duration_s` after its arrival.

    A congested link or an overloaded VM moves only the streams that have at least `end_margin_s`
    of video left. It also applies to every stream that arrives later.
    """

    def __init__(
        self,
        scenario: Scenario,
        planner: Callable[[Problem], Plan],
        *,
        bitrate: float,
        duration_s: float,
        end_margin_s: float = 0.0,
    ) -> None:
        self.streams: dict[int, StreamState] = {}  # by number, including those that have ended
        # The resources that adaptation avoids at present, with their weights. Adaptation sets this.
        self.penalties: dict[Resource, int] = {}
        self._scenario = scenario
        self._planner = planner
        self._bitrate = bitrate
        self._duration_s = duration_s
        self._end_margin_s = end_margin_s
        self._cost_overrides: dict[Resource, float] = {}  # from events with a cost
        self._excluded: set[Resource] = set()  # by events without a cost

    @property
    def plans(self) -> dict[int, Plan]:
        """Return the current plan of each stream, including the streams that have ended."""
        return {stream: state.plan for stream, state in self.streams.items()}

    def playing(self, now: float) -> dict[int, StreamState]:
        """Return the streams whose sources have not reached the end of the video at `now`."""
        return {
            stream: state
            for stream, state in self.streams.items()
            if now < state.arrival_s + self._duration_s
        }

    def apply(self, event: ForestEvent) -> None:
        """Change the forests as `event` asks, or raise `InfeasibleEventError`."""
        if isinstance(event, StreamArrival):
            self._add_stream(event)
            return
        try:
            if isinstance(event, CongestedLink | OverloadedVm):
                self._move_streams_off(event)
            else:
                self._adjust_stream(event)
        except InputError as error:
            raise InfeasibleEventError(event.key_path, str(error)) from None

    def reroute(self, resource: Resource, stream: int, now: float) -> None:
        """Move a stream off an avoided link or VM, or leave it there if there is no alternative.

        Adaptation must call this only for a stream whose viewers still wait for video. The clock
        cannot tell: over TCP, a viewer may still be catching up long after the source has ended.
        """
        with suppress(InputError):
            plan = _moved_off(self._repriced_plan(stream, now), resource, cost=None)
            self._set_plan(stream, plan)

    def _add_stream(self, event: StreamArrival) -> None:
        problem = event.roles.applied_to(self._scenario.problem)
        problem = replace(problem, chain_length=len(event.chain))
        problem = self._repriced_problem(problem, event.stream, event.at)
        obstacle = infeasibility(problem)
        if obstacle:
            _, cause = obstacle
            raise InfeasibleEventError(event.key_path, cause)
        first_plan = self._planner(problem)
        self.streams[event.stream] = StreamState(event.at, event.chain, first_plan)

        for resource in sorted(self._excluded | self.penalties.keys(), key=_sort_key):
            self.reroute(resource, event.stream, event.at)
        plan = self.streams[event.stream].plan
        if plan is not first_plan:
            # Report the time and the messages of the planning, not those of the rerouting.
            forest = replace(plan.forest, effort=first_plan.forest.effort)
            self._set_plan(event.stream, replace(plan, forest=forest, seconds=first_plan.seconds))

    def _adjust_stream(self, event: ViewerJoin | ViewerLeave | VnfInsertion | VnfDeletion) -> None:
        plan = self._repriced_plan(event.stream, event.at)
        match event:
            case ViewerJoin():
                plan = adjust.join(plan, event.node)
            case ViewerLeave():
                plan = adjust.leave(plan, event.node)
            case VnfInsertion():
                plan = adjust.insert_vnf(plan, event.stage)
            case VnfDeletion():
                plan = adjust.delete_vnf(plan, event.stage)
        state = self.streams[event.stream]
        self.streams[event.stream] = replace(state, chain=event.chain, plan=plan)

    def _move_streams_off(self, event: CongestedLink | OverloadedVm) -> None:
        if isinstance(event, CongestedLink):
            self._require_usable_link(*sorted(event.link))
        if event.cost is None:
            self._excluded.add(event.resource)
        else:
            self._cost_overrides[event.resource] = event.cost
            self._excluded.discard(event.resource)
        for stream, state in self.playing(event.at).items():
            remaining_s = state.arrival_s + self._duration_s - event.at
            if remaining_s >= self._end_margin_s - _ROUNDING_S:
                plan = self._repriced_plan(stream, event.at)
                self._set_plan(stream, _moved_off(plan, event.resource, event.cost))

    def _require_usable_link(self, a: str, b: str) -> None:
        """Refuse a link that no forest can use, even at a time when no stream plays."""
        links = self._scenario.problem.links
        if (a, b) not in links and (b, a) not in links:
            raise InputError(f'no usable link between "{a}" and "{b}": its bandwidth is 0')

    def _set_plan(self, stream: int, plan: Plan) -> None:
        self.streams[stream] = replace(self.streams[stream], plan=plan)

    def _repriced_plan(self, stream: int, now: float) -> Plan:
        """Return a stream's plan with the costs and the avoided resources that hold at `now`."""
        plan = self.streams[stream].plan
        problem = self._repriced_problem(plan.problem, stream, now)
        avoided = dict.fromkeys(self._excluded, _EVENT_PENALTY) | self.penalties
        return replace(plan, problem=problem, avoided=avoided)

    def _repriced_problem(self, problem: Problem, stream: int, now: float) -> Problem:
        """Return a stream's problem with costs from the other streams' load and from events."""
        if self.streams.keys() - {stream}:
            other_forests = [
                state.plan.forest for other, state in self.playing(now).items() if other != stream
            ]
            problem = Loads(self._scenario, self._bitrate, other_forests).repriced(problem)
        overrides = self._cost_overrides
        if not overrides:
            return problem
        links = {ends: overrides.get(frozenset(ends), cost) for ends, cost in problem.links.items()}
        vms = {vm: overrides.get(vm, cost) for vm, cost in problem.vms.items()}
        return replace(problem, links=links, vms=vms)


def _moved_off(plan: Plan, resource: Resource, cost: float | None) -> Plan:
    if isinstance(resource, str):
        return adjust.overload_vm(plan, resource, cost)
    return adjust.congest_link(plan, sorted(resource), cost)


def _sort_key(resource: Resource) -> list[str]:
    """Return a key that orders VMs and links the same in every process, which a set does not."""
    return [resource] if isinstance(resource, str) else sorted(resource)
