"""Choose the random nodes of an experiment's forest events, for one repetition."""

from collections.abc import Iterator, Sequence

from sofbed.errors import suggestion
from sofbed.field_types import upper_bound
from sofbed.orchestrator.config.roles import RandomNodes
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.scenarios.forest_events import (
    ForestEvent,
    InfeasibleEventError,
    StreamArrival,
    UnresolvedArrival,
    UnresolvedMembershipChange,
    ViewerJoin,
    ViewerLeave,
    stream_suffix,
    unresolved_events,
)
from sofbed.orchestrator.scenarios.rng import SeededRng
from sofbed.orchestrator.scenarios.scenario import Scenario, candidate_nodes, sample_roles
from sofbed.topologies.network import Network


def resolve_events(
    settings: Settings, scenario: Scenario, repetition: int
) -> Iterator[ForestEvent]:
    """Yield one repetition's forest events in time order, starting with the first stream's arrival.

    A join or leave of several nodes gives one event for each node. Raise `InfeasibleEventError`
    for an event that is impossible in this repetition, whatever the algorithm.
    """
    _require_known_vms(settings, scenario)
    viewers: dict[int, set[str]] = {}  # the current destinations of each stream
    for event in unresolved_events(settings):
        if isinstance(event, UnresolvedArrival):
            arrival = _resolve_arrival(event, settings, scenario.network, repetition)
            viewers[event.stream] = set(arrival.roles.destinations)
            yield arrival
        elif isinstance(event, UnresolvedMembershipChange):
            stream_viewers = viewers[event.stream]
            for node in _choose_nodes(event, stream_viewers, settings, scenario, repetition):
                yield _join_or_leave(event, node, stream_viewers, settings)
                if event.is_join:
                    stream_viewers.add(node)
                else:
                    stream_viewers.remove(node)
        else:
            yield event


def _require_known_vms(settings: Settings, scenario: Scenario) -> None:
    """Check the VMs that events name. VMs can be random, so this is done for each repetition."""
    vms = scenario.problem.vms
    for index, event in enumerate(settings.events):
        vm = event.vm or event.overloaded
        if vm and vm not in vms:
            cause = f'"{vm}" is not a VM.{suggestion(vm, vms)}'
            raise InfeasibleEventError(("events", index, event.kind), cause)


def _resolve_arrival(
    event: UnresolvedArrival, settings: Settings, network: Network, repetition: int
) -> StreamArrival:
    stream_settings = settings.for_stream(event.stream_settings)
    return StreamArrival(
        at=event.at,
        key_path=event.key_path,
        stream=event.stream,
        chain=event.chain,
        roles=sample_roles(stream_settings, network, repetition, event.stream),
        description=f"stream {event.stream} arrives",
    )


def _choose_nodes(
    event: UnresolvedMembershipChange,
    viewers: set[str],
    settings: Settings,
    scenario: Scenario,
    repetition: int,
) -> Sequence[str]:
    """Return the nodes that join or leave: the listed ones, or a random choice."""
    if not isinstance(event.nodes, RandomNodes):
        return event.nodes
    candidates = candidate_nodes(event.nodes.among, settings, scenario.network)
    if event.is_join:
        verb = "join"
        eligible = [node for node in candidates if node not in viewers]
    else:
        verb = "leave"
        eligible = [node for node in candidates if node in viewers]
    largest_count = upper_bound(event.nodes.random)
    if len(eligible) < largest_count:
        cause = f"cannot choose {largest_count} at random: only {len(eligible)} nodes can {verb}"
        raise InfeasibleEventError(event.key_path, cause)
    _, event_index, _ = event.key_path
    rng = SeededRng(f"{settings.seed}/{repetition}/event {event_index}")
    return rng.nodes(eligible, event.nodes.random, verb)


def _join_or_leave(
    event: UnresolvedMembershipChange, node: str, viewers: set[str], settings: Settings
) -> ViewerJoin | ViewerLeave:
    """Return the event for one node, given the stream's viewers before it."""
    event_type: type[ViewerJoin | ViewerLeave]
    if event.is_join:
        if node in viewers:
            cause = f'"{node}" cannot join at {event.at:g} s: it is a destination already'
            raise InfeasibleEventError(event.key_path, cause)
        event_type = ViewerJoin
        description = f'"{node}" joins'
    else:
        if node not in viewers:
            cause = f'"{node}" cannot leave at {event.at:g} s: it is not a destination at that time'
            raise InfeasibleEventError(event.key_path, cause)
        event_type = ViewerLeave
        description = f'"{node}" leaves'
    return event_type(
        at=event.at,
        key_path=event.key_path,
        stream=event.stream,
        chain=event.chain,
        node=node,
        description=description + stream_suffix(settings, event.stream),
    )
