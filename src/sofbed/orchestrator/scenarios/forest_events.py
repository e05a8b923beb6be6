"""The events that create and change forests, with one class for each kind.

`unresolved_events` lists an experiment's events from its settings alone, so their random nodes are
not chosen yet. `event_resolution.resolve_events` chooses those nodes for one repetition. Neither
depends on an algorithm. Fault events are not listed here, because they act on the testbed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

from sofbed.errors import suggestion
from sofbed.forest.planning import Resource
from sofbed.orchestrator.config.chain import LONGEST_CHAIN, Step
from sofbed.orchestrator.config.errors import SettingError
from sofbed.orchestrator.config.events import Event, LaterStream
from sofbed.orchestrator.config.roles import Destinations
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.scenarios.scenario import StreamRoles

# The keys and list indices that lead to one setting, such as ("events", 0, "insert").
SettingPath = tuple[str | int, ...]
# Identifies a chain: for each of its VNFs, the place in the experiment file that defines it.
ChainKey = tuple[SettingPath, ...]

FIRST_STREAM = 1


class InfeasibleEventError(SettingError):
    """A forest event that cannot happen."""


@dataclass(frozen=True, kw_only=True)
class TimedEvent:
    """The fields that every forest event has."""

    at: float  # seconds after the first stream's start
    key_path: SettingPath  # where the event is defined; empty for the first stream's arrival


@dataclass(frozen=True, kw_only=True)
class StreamEvent(TimedEvent):
    """An event that concerns one stream."""

    stream: int  # counted from 1
    chain: ChainKey  # the stream's chain after the event


@dataclass(frozen=True, kw_only=True)
class StreamArrival(StreamEvent):
    """A stream starts, and the algorithm plans its forest."""

    roles: StreamRoles
    description: str


@dataclass(frozen=True, kw_only=True)
class ViewerJoin(StreamEvent):
    """A node becomes a destination of a stream."""

    node: str
    description: str


@dataclass(frozen=True, kw_only=True)
class ViewerLeave(StreamEvent):
    """A node stops being a destination of a stream."""

    node: str
    description: str


@dataclass(frozen=True, kw_only=True)
class VnfInsertion(StreamEvent):
    """A VNF is inserted into a stream's chain."""

    stage: int  # the new VNF's position in the chain, counted from 1
    description: str


@dataclass(frozen=True, kw_only=True)
class VnfDeletion(StreamEvent):
    """A VNF is deleted from a stream's chain."""

    stage: int  # the position that the VNF had in the chain, counted from 1
    description: str


@dataclass(frozen=True, kw_only=True)
class ResourceEvent(TimedEvent):
    """An event that concerns a link or a VM, and through it every stream that has not ended."""

    cost: float | None  # the resource's new cost; with None, forests avoid it wherever they can
    description: str

    stream: ClassVar[None] = None
    chain: ClassVar[ChainKey] = ()


@dataclass(frozen=True, kw_only=True)
class CongestedLink(ResourceEvent):
    """A link is declared congested, and forests are rerouted around it."""

    link: tuple[str, str]

    @property
    def resource(self) -> Resource:
        """Return the link as an unordered pair of nodes."""
        return frozenset(self.link)


@dataclass(frozen=True, kw_only=True)
class OverloadedVm(ResourceEvent):
    """A VM is declared overloaded, and its VNFs move to other VMs."""

    vm: str

    @property
    def resource(self) -> Resource:
        """Return the VM's name."""
        return self.vm


@dataclass(frozen=True, kw_only=True)
class UnresolvedArrival(StreamEvent):
    """A stream's arrival, before its random sources and destinations are chosen."""

    stream_settings: LaterStream


@dataclass(frozen=True, kw_only=True)
class UnresolvedMembershipChange(StreamEvent):
    """A join or a leave of one or more nodes, before any random nodes are chosen."""

    nodes: Destinations
    is_join: bool


ForestEvent = (
    StreamArrival
    | ViewerJoin
    | ViewerLeave
    | VnfInsertion
    | VnfDeletion
    | CongestedLink
    | OverloadedVm
)
UnresolvedEvent = (
    UnresolvedArrival
    | UnresolvedMembershipChange
    | VnfInsertion
    | VnfDeletion
    | CongestedLink
    | OverloadedVm
)


def step_at(settings: Settings, key_path: SettingPath) -> Step | str:
    """Return the VNF that is defined at `key_path`: its options, or only its name."""
    setting: object = settings
    for key in key_path:
        setting = _child_setting(setting, key)
    assert isinstance(setting, Step | str)
    return setting


def _child_setting(parent: object, key: str | int) -> object:
    if isinstance(key, str):
        return getattr(parent, key)
    assert isinstance(parent, tuple)
    return parent[key]


def unresolved_events(settings: Settings) -> Iterator[UnresolvedEvent]:
    """Yield the experiment's forest events in time order, starting with the first stream's arrival.

    At equal times, arrivals come first, and other events keep their order in the file. Raise
    `InfeasibleEventError` for an event that is impossible in every repetition.
    """
    entries: list[tuple[SettingPath, Event | LaterStream]] = [((), LaterStream(at=0))]
    for index, later_stream in enumerate(settings.streams or ()):
        entries.append((("streams", index), later_stream))
    for index, event_settings in enumerate(settings.events):
        if not event_settings.is_fault:
            entries.append((("events", index), event_settings))

    chains: dict[int, ChainKey] = {}  # the current chain of each stream that has arrived
    for entry_path, entry in sorted(entries, key=lambda path_and_entry: path_and_entry[1].at):
        event: UnresolvedEvent
        if isinstance(entry, LaterStream):
            event = _arrival(settings, entry, entry_path)
        else:
            event = _adjustment(settings, entry, entry_path, chains)
        if len(event.chain) > LONGEST_CHAIN:
            cause = f"a chain may have at most {LONGEST_CHAIN} VNFs"
            raise InfeasibleEventError(event.key_path or ("chain",), cause)
        if isinstance(event, StreamEvent):
            chains[event.stream] = event.chain
        yield event


def stream_suffix(settings: Settings, stream: int) -> str:
    """Return the end of an event's description, which names the stream if there are several."""
    return f" (stream {stream})" if settings.streams else ""


def _arrival(settings: Settings, entry: LaterStream, entry_path: SettingPath) -> UnresolvedArrival:
    stream = FIRST_STREAM
    if entry_path:
        _, index = entry_path
        stream = FIRST_STREAM + 1 + int(index)
    chain: ChainKey
    if entry.chain is None:
        chain = tuple(("chain", position) for position in range(len(settings.chain)))
    else:
        chain = tuple((*entry_path, "chain", position) for position in range(len(entry.chain)))
    return UnresolvedArrival(
        at=entry.at, key_path=entry_path, stream=stream, chain=chain, stream_settings=entry
    )


def _adjustment(
    settings: Settings, entry: Event, entry_path: SettingPath, chains: Mapping[int, ChainKey]
) -> UnresolvedEvent:
    """Return the event for one entry of `events` that is not a fault."""
    key_path = (*entry_path, entry.kind)
    if entry.congested is not None:
        a, b = entry.congested
        description = f'the link between "{a}" and "{b}" is congested'
        return CongestedLink(
            at=entry.at, key_path=key_path, link=(a, b), cost=entry.cost, description=description
        )
    if entry.overloaded is not None:
        vm = entry.overloaded
        description = f'"{vm}" is overloaded'
        return OverloadedVm(
            at=entry.at, key_path=key_path, vm=vm, cost=entry.cost, description=description
        )

    stream = entry.stream or FIRST_STREAM
    if stream not in chains:
        cause = f"no stream {stream} has arrived by {entry.at:g} s"
        raise InfeasibleEventError((*entry_path, "stream"), cause)
    if entry.kind == "insert":
        return _insertion(settings, entry, entry_path, stream, chains[stream])
    if entry.kind == "delete":
        return _deletion(settings, entry, entry_path, stream, chains[stream])
    return UnresolvedMembershipChange(
        at=entry.at,
        key_path=key_path,
        stream=stream,
        chain=chains[stream],
        nodes=entry.join or entry.leave or (),
        is_join=entry.kind == "join",
    )


def _insertion(
    settings: Settings, entry: Event, entry_path: SettingPath, stream: int, chain: ChainKey
) -> VnfInsertion:
    last_stage = len(chain) + 1
    stage = entry.position or last_stage
    if stage > last_stage:
        cause = f"the chain has {len(chain)} VNFs at {entry.at:g} s, so choose 1 to {last_stage}"
        raise InfeasibleEventError((*entry_path, "position"), cause)
    key_path = (*entry_path, "insert")
    description = f"{_vnf_name(settings, key_path)} is inserted as VNF {stage}"
    return VnfInsertion(
        at=entry.at,
        key_path=key_path,
        stream=stream,
        chain=(*chain[: stage - 1], key_path, *chain[stage - 1 :]),
        stage=stage,
        description=description + stream_suffix(settings, stream),
    )


def _deletion(
    settings: Settings, entry: Event, entry_path: SettingPath, stream: int, chain: ChainKey
) -> VnfDeletion:
    assert entry.delete is not None
    key_path = (*entry_path, "delete")
    names = [_vnf_name(settings, vnf_path) for vnf_path in chain]
    stages_by_number = {str(stage): stage for stage in range(1, len(chain) + 1)}
    if names.count(entry.delete) > 1:
        cause = f'the chain has "{entry.delete}" twice. Give its position instead, counted from 1'
        raise InfeasibleEventError(key_path, cause)
    if entry.delete in names:
        stage = names.index(entry.delete) + 1
    elif entry.delete in stages_by_number:
        stage = stages_by_number[entry.delete]
    else:
        cause = f'the chain has no VNF "{entry.delete}" at {entry.at:g} s.'
        raise InfeasibleEventError(key_path, cause + suggestion(entry.delete, names))
    description = f"VNF {stage}, {names[stage - 1]}, is deleted"
    return VnfDeletion(
        at=entry.at,
        key_path=key_path,
        stream=stream,
        chain=(*chain[: stage - 1], *chain[stage:]),
        stage=stage,
        description=description + stream_suffix(settings, stream),
    )


def _vnf_name(settings: Settings, key_path: SettingPath) -> str:
    """Return the kind of the VNF at `key_path`, such as "watermark"."""
    step = step_at(settings, key_path)
    if isinstance(step, str):
        return step
    return next(iter(step.model_fields_set))
