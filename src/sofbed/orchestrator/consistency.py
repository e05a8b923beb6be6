"""Checks between settings that are each valid alone."""

from collections.abc import Collection, Iterable, Iterator

from sofbed.errors import suggestion
from sofbed.orchestrator.document import Place
from sofbed.orchestrator.scenario import described_links
from sofbed.orchestrator.settings import Drawn, Settings
from sofbed.orchestrator.values import Range
from sofbed.units import format_rate

Fault = tuple[Place, str]


def faults(settings: Settings) -> Iterator[Fault]:
    """Take the first only: later checks assume that earlier ones have passed."""
    yield from _links(settings)
    links = described_links(settings.topology)
    nodes = dict.fromkeys(node for link in links.values() for node in (link.a, link.b))
    yield from _roles(settings, nodes)
    yield from _events(settings, nodes)
    yield from _queues(settings)
    yield from _list("algorithms", settings.algorithms)
    if settings.congestion_control and settings.delivery != "tcp":
        yield ["congestion_control"], "applies only to delivery: tcp"


def _links(settings: Settings) -> Iterator[Fault]:
    topology = settings.topology
    if not topology.base and not topology.links:
        yield ["topology"], "needs links, or a base"
    place: Place
    places: dict[frozenset[str], Place] = {}
    for index, entry in enumerate(topology.links):
        pair, place = frozenset((entry.a, entry.b)), ("topology", "links", index)
        if len(pair) == 1:
            yield place, f'the link from "{entry.a}" leads back to it'
        if pair in places:
            yield place, f'"{entry.a}" and "{entry.b}" are linked twice. Links are undirected'
        places[pair] = place
    for pair, link in described_links(topology).items():
        most = link.bandwidth.max if isinstance(link.bandwidth, Range) else link.bandwidth
        if most and link.capacity and most > link.capacity:
            place = (*places.get(pair, ("topology", "defaults")), "bandwidth")
            yield place, _over_capacity(link.a, link.b, link.capacity)


def _queues(settings: Settings) -> Iterator[Fault]:
    topology, cause = settings.topology, "needs a bandwidth or a capacity to wait for"
    shaped = {frozenset(event.link) for event in settings.events}
    shaped |= {p for p, own in described_links(topology).items() if own.bandwidth or own.capacity}
    for index, entry in enumerate(topology.links):
        if entry.queue and frozenset((entry.a, entry.b)) not in shaped:
            yield ("topology", "links", index, "queue"), cause
    if topology.defaults and topology.defaults.queue and not shaped:
        yield ("topology", "defaults", "queue"), cause


def _over_capacity(a: str, b: str, capacity: float) -> str:
    return f'more than the capacity between "{a}" and "{b}", which is {format_rate(capacity)}'


def _roles(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    ends = {"sources": settings.sources, "destinations": settings.destinations}
    listed = {node for role in ends.values() if isinstance(role, tuple) for node in role}
    free = len(nodes) - len(listed & set(nodes))
    for key, role in ends.items():
        if isinstance(role, Drawn):
            if role.random > free:
                yield [key], f"cannot draw {role.random}: only {free} nodes have no other role"
            free -= role.random
        else:
            yield from _list(key, role)
            yield from _unknown([key], enumerate(role), nodes)
    vms = settings.vms
    if isinstance(vms, Drawn):
        if vms.random > len(nodes):
            yield ["vms"], f"cannot draw {vms.random}: there are only {len(nodes)} nodes"
    elif isinstance(vms, dict):
        yield from _unknown(["vms"], zip(vms, vms, strict=True), nodes)
    elif isinstance(vms, tuple) and vms:
        yield from _list("vms", vms)
        yield from _unknown(["vms"], enumerate(vms), nodes)


def _events(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    links = described_links(settings.topology)
    seen = set()
    for index, event in enumerate(settings.events):
        place, pair = ("events", index, "link"), frozenset(event.link)
        if len(event.link) != 2:
            yield place, "name the link's two ends, like [n1, n2]"
        yield from _unknown(place, enumerate(event.link), nodes)
        a, b = event.link
        if pair not in links:
            yield place, f'no link between "{a}" and "{b}"'
        if (capacity := links[pair].capacity) and event.bandwidth > capacity:
            yield ("events", index, "bandwidth"), _over_capacity(a, b, capacity)
        if (event.at, pair) in seen:
            yield ("events", index), f'the link between "{a}" and "{b}" is set twice at one time'
        seen.add((event.at, pair))


def _list(key: str, names: tuple[str, ...]) -> Iterator[Fault]:
    if not names:
        yield [key], "needs at least one"
    seen = set()
    for index, name in enumerate(names):
        if name in seen:
            yield [key, index], f'"{name}" is listed twice'
        seen.add(name)


def _unknown(
    place: Place, names: Iterable[tuple[str | int, str]], nodes: Collection[str]
) -> Iterator[Fault]:
    for step, name in names:
        if name not in nodes:
            yield [*place, step], f'no node "{name}" in the topology.{suggestion(name, nodes)}'
