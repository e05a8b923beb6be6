"""What is to happen to the forests, in order. It depends on the draws, but on no algorithm."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sofbed.errors import InputError, suggestion
from sofbed.field_types import upper_bound
from sofbed.orchestrator.config.chain import LONGEST_CHAIN, Step
from sofbed.orchestrator.config.events import Event, LaterStream
from sofbed.orchestrator.config.roles import RandomNodes
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.scenarios.rng import SeededRng
from sofbed.orchestrator.scenarios.scenario import Scenario, among, request
from sofbed.topologies.network import Network

Place = tuple[str | int, ...]
ChainPaths = tuple[Place, ...]  # a VNF goes by the place where it is written


class InfeasibleEventError(InputError):
    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(cause)
        self.place = place


class ForestEvent(NamedTuple):
    at: float
    kind: str  # "stream", or an adjustment's key
    stream: int | None  # from 1; None for all
    subject: Any  # a request's roles, a node, a stage or a link
    cost: float | None
    chain: ChainPaths  # the stream's, afterwards
    place: Place
    text: str


def step_at(settings: Settings, place: Place) -> Step | str:
    found: Any = settings
    for key in place:
        found = found[key] if isinstance(key, int) else getattr(found, key)
    assert isinstance(found, Step | str)
    return found


def unresolved_events(settings: Settings) -> Iterator[ForestEvent]:
    """The cues before any draw: the subject of a stream, a join or a leave is still its setting."""
    streams = [LaterStream(at=0), *(settings.streams or ())]
    timed: list[tuple[Place, Event | LaterStream]] = [((), streams[0])]
    timed += [(("streams", index), own) for index, own in enumerate(streams[1:])]
    timed += [(("events", n), own) for n, own in enumerate(settings.events) if not own.is_fault]
    chains: dict[int, ChainPaths] = {}
    for place, own in sorted(timed, key=lambda item: item[1].at):
        if isinstance(own, Event):
            cue = _adjustment(settings, own, (*place, own.kind), chains)
        else:
            number = int(place[1]) + 2 if place else 1
            home, steps = ((), settings.chain) if own.chain is None else (place, own.chain)
            chain = tuple((*home, "chain", index) for index in range(len(steps)))
            cue = ForestEvent(
                own.at, "stream", number, own, None, chain, place, f"stream {number} arrives"
            )
        if len(cue.chain) > LONGEST_CHAIN:
            raise InfeasibleEventError(
                cue.place or ("chain",), f"a chain may have at most {LONGEST_CHAIN} VNFs"
            )
        if cue.stream:
            chains[cue.stream] = cue.chain
        yield cue


def _adjustment(
    settings: Settings, event: Event, place: Place, chains: dict[int, ChainPaths]
) -> ForestEvent:
    kind, subject, stream = event.kind, getattr(event, event.kind), event.stream or 1
    if kind in ("congested", "overloaded"):
        text = (
            'the link between "{}" and "{}"'.format(*subject) if event.congested else f'"{subject}"'
        )
        return ForestEvent(
            event.at, kind, None, subject, event.cost, (), place, f"{text} is {kind}"
        )
    if stream not in chains:
        raise InfeasibleEventError(
            (*place[:2], "stream"), f"no stream {stream} has arrived by then"
        )
    chain, text = chains[stream], ""
    if kind == "insert":
        if (subject := event.position or len(chain) + 1) > len(chain) + 1:
            cause = f"the chain has {len(chain)} VNFs by then, so choose 1 to {len(chain) + 1}"
            raise InfeasibleEventError((*place[:2], "position"), cause)
        chain = (*chain[: subject - 1], place, *chain[subject - 1 :])
        text = f"{_name(settings, place)} is inserted as VNF {subject}"
    elif kind == "delete":
        subject = _stage(subject, [_name(settings, own) for own in chain], place)
        text = f"VNF {subject}, {_name(settings, chain[subject - 1])}, is deleted"
        chain = (*chain[: subject - 1], *chain[subject:])
    return ForestEvent(event.at, kind, stream, subject, None, chain, place, text)


def _name(settings: Settings, place: Place) -> str:
    step = step_at(settings, place)
    return step if isinstance(step, str) else next(iter(step.model_fields_set))


def _stage(word: str, names: list[str], place: Place) -> int:
    if names.count(word) > 1:
        raise InfeasibleEventError(place, f'the chain has "{word}" twice. Give its number, from 1')
    if word in names:
        return names.index(word) + 1
    if word not in map(str, range(1, len(names) + 1)):
        raise InfeasibleEventError(
            place, f'the chain has no VNF "{word}" by then.{suggestion(word, names)}'
        )
    return int(word)


def resolve_events(
    settings: Settings, scenario: Scenario, repetition: int
) -> Iterator[ForestEvent]:
    """With a cue for each node that joins or leaves."""
    network, vms = scenario.network, scenario.problem.vms
    for index, event in enumerate(settings.events):
        if (vm := event.vm or event.overloaded) and vm not in vms:
            cause = f'"{vm}" is not a VM.{suggestion(vm, vms)}'
            raise InfeasibleEventError(("events", index, event.kind), cause)
    members: dict[int | None, list[str]] = {}
    for cue in unresolved_events(settings):
        suffix = f" (stream {cue.stream})" * bool(settings.streams and cue.stream)
        if cue.kind == "stream":
            assert cue.stream
            own = {
                key: role
                for key in ("sources", "destinations")
                if (role := getattr(cue.subject, key))
            }
            roles = request(settings.model_copy(update=own), network, repetition, cue.stream)
            members[cue.stream] = list(roles["destinations"])
            yield cue._replace(subject=roles)
        elif cue.kind in ("join", "leave"):
            dice = SeededRng(f"{settings.seed}/{repetition}/event {cue.place[1]}")
            for node in _nodes(cue, members[cue.stream], settings, network, dice):
                text = f'"{node}" {cue.kind}s{suffix}'
                yield cue._replace(subject=node, text=text)
        else:
            yield cue._replace(text=cue.text + suffix)


def _nodes(
    cue: ForestEvent, members: list[str], settings: Settings, network: Network, dice: SeededRng
) -> Iterator[str]:
    """Keeps `members` up to date."""
    nodes, joining = cue.subject, cue.kind == "join"
    if isinstance(drawn := nodes, RandomNodes):
        free = [n for n in among(drawn.among, settings, network) if (n in members) != joining]
        if len(free) < (most := upper_bound(drawn.random)):
            raise InfeasibleEventError(
                cue.place, f"cannot draw {most}: only {len(free)} nodes can {cue.kind}"
            )
        nodes = dice.nodes(free, drawn.random, cue.kind)
    for node in nodes:
        if (node in members) == joining:
            state = "is a destination already" if joining else "is not a destination then"
            raise InfeasibleEventError(
                cue.place, f'"{node}" cannot {cue.kind} at {cue.at:g} s: it {state}'
            )
        (members.append if joining else members.remove)(node)
        yield node
