"""Checks between settings that are each valid alone."""

from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

from sofbed.errors import suggestion
from sofbed.field_types import upper_bound
from sofbed.forest.distributed.domains import MAX_DOMAINS
from sofbed.orchestrator.config.events import Event, named_domains
from sofbed.orchestrator.config.roles import RandomNodes, VmGroup
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.config.topology import Topology, unlisted
from sofbed.orchestrator.scenarios.forest_events import InfeasibleEventError, unresolved_events
from sofbed.textfile import confusable_pairs
from sofbed.units import format_rate
from sofbed.yamlfile import KeyPath

Fault = tuple[KeyPath, str]


def faults(settings: Settings) -> Iterator[Fault]:
    """Take the first only: later checks assume that earlier ones have passed."""
    yield from _links(settings)
    nodes = dict.fromkeys(settings.topology.all_nodes)
    yield from _nodes(settings, nodes)
    yield from _roles(settings, nodes)
    yield from _streams(settings, nodes)
    yield from _domains(settings, nodes)
    yield from _events(settings, nodes)
    yield from _queues(settings)
    yield from _background(settings, nodes)
    for index, ends in enumerate(settings.capture):
        yield from _link_named(["capture", index], ends, settings, nodes)
    if not settings.algorithms:
        yield ["algorithms"], "needs at least one"
    yield from _online(settings)
    try:
        list(unresolved_events(settings))
    except InfeasibleEventError as error:
        yield error.key_path, str(error)
    if settings.congestion_control and settings.delivery != "tcp":
        yield ["congestion_control"], "applies only to delivery: tcp"


def _links(settings: Settings) -> Iterator[Fault]:
    topology = settings.topology
    if not topology.all_nodes:
        yield ["topology"], "needs links, or a base"
    place: KeyPath
    places: dict[frozenset[str], KeyPath] = {}
    for index, entry in enumerate(topology.links):
        pair, place = frozenset((entry.a, entry.b)), ("topology", "links", index)
        if len(pair) == 1:
            yield place, f'the link from "{entry.a}" leads back to it'
        if pair in places:
            yield place, f'"{entry.a}" and "{entry.b}" are linked twice. Links are undirected'
        places[pair] = place
    yield from _misspelt_ends(topology)
    for pair, link in topology.described.items():
        if link.bandwidth and link.capacity and upper_bound(link.bandwidth) > link.capacity:
            place = (*places.get(pair, ("topology", "defaults")), "bandwidth")
            yield place, _over_capacity(link.a, link.b, link.capacity)


def _misspelt_ends(topology: Topology) -> Iterator[Fault]:
    """A slip in a link's end would make a new node, and leave the link that was meant as it is."""
    base, added = topology.base_network.nodes, topology.nodes or ()
    known = dict.fromkeys((*base, *added))
    pairs = () if base else confusable_pairs(topology.all_nodes)
    alike = {name: first for first, name in pairs if first not in known}
    for index, entry in enumerate(topology.links):
        for key, end in ("a", entry.a), ("b", entry.b):
            if end not in known and (base or end in alike):
                cause = unlisted(end, known if base else [alike[end]])
                yield ("topology", "links", index, key), cause


def _queues(settings: Settings) -> Iterator[Fault]:
    topology, cause = settings.topology, "needs a bandwidth or a capacity to wait for"
    shaped = set(settings.reshaped)
    shaped |= {
        p for p, own in topology.described.items() if own.bandwidth or own.capacity or own.trace
    }
    for index, entry in enumerate(topology.links):
        if entry.queue and frozenset((entry.a, entry.b)) not in shaped:
            yield ("topology", "links", index, "queue"), cause
    if topology.defaults and topology.defaults.queue and not shaped:
        yield ("topology", "defaults", "queue"), cause


def _over_capacity(a: str, b: str, capacity: float) -> str:
    return f'more than the capacity between "{a}" and "{b}", which is {format_rate(capacity)}'


def _nodes(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    topology = settings.topology
    if topology.nodes:
        yield from _list(["topology", "nodes"], topology.nodes)
    if topology.positions:
        yield from _named(["topology", "positions"], topology.positions, nodes)
    if isinstance(centres := topology.data_centres, tuple):
        yield from _named(["topology", "data_centres"], centres, nodes)
    elif centres and centres.random > len(nodes):
        cause = f"cannot draw {centres.random}: there are only {len(nodes)} nodes"
        yield ["topology", "data_centres"], cause


def _roles(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    def too_many(key: str, role: RandomNodes | VmGroup, free: float) -> Iterator[Fault]:
        there, what = {
            None: (free, "nodes have no other role"),
            "all": (len(nodes), "nodes exist"),
            "data-centres": (settings.topology.data_centre_count, "data centres exist"),
        }[role.among or ("all" if key == "vms" else None)]
        if (count := upper_bound(role.random or 0)) > there:
            yield [key], f"cannot draw {count}: only {there} {what}"

    ends = {"sources": settings.sources, "destinations": settings.destinations}
    listed = {node for role in ends.values() if not isinstance(role, RandomNodes) for node in role}
    free: float = len(nodes) - len(listed.intersection(nodes))
    for key, role in ends.items():
        if isinstance(role, RandomNodes):
            yield from too_many(key, role, free)
            free -= upper_bound(role.random)
        else:
            yield from _named([key], role, nodes)
    if isinstance(vms := settings.vms, VmGroup):
        yield from too_many("vms", vms, len(nodes))
    elif vms and not isinstance(vms, str):
        yield from _named(["vms"], vms, nodes)


def _named(place: KeyPath, names: Collection[str], nodes: Collection[str]) -> Iterator[Fault]:
    yield from _list(place, tuple(names))
    steps = zip(names, names, strict=True) if isinstance(names, dict) else enumerate(names)
    yield from _unknown(place, steps, nodes)


def _streams(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    for index, stream in enumerate(settings.streams or ()):
        own = {key: role for key, role in stream if key != "at" and role is not None}
        for place, cause in _roles(settings.model_copy(update=own), nodes):
            yield ["streams", index, *place], cause


def _domains(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    given, homes = settings.domains, dict[str, str]()
    if isinstance(given, int) and given > len(nodes):
        yield ["domains"], f"cannot make {given}: there are only {len(nodes)} nodes"
    if given is None or isinstance(given, int):
        return
    if len(given) > MAX_DOMAINS:
        yield ["domains"], f"may be at most {MAX_DOMAINS}"
    for index, (name, own) in enumerate(named_domains(given).items()):
        place = "domains", name if isinstance(given, dict) else index
        yield from _named(place, own, nodes)
        for node in own:
            if homes.setdefault(node, name) != name:
                yield place, f'"{node}" is in domain "{homes[node]}" already'
    for node in nodes:
        if node not in homes:
            yield ["domains"], f'"{node}" is in no domain'


def _events(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    seen = set()
    for index, event in enumerate(settings.events):
        place, subject = ("events", index, event.kind), getattr(event, event.kind)
        if event.kind in ("link", "congested"):
            yield from _link_named(place, subject, settings, nodes)
        elif event.kind in ("join", "leave") and not isinstance(subject, RandomNodes):
            yield from _named(place, subject, nodes)
        if event.bandwidth is not None:
            yield from _new_bandwidth(place, event, settings)
        if event.is_fault:
            key = event.at, frozenset(event.link or [subject]), event.state is None
            if key in seen:
                what = 'the link between "{}" and "{}"'.format(*subject) if event.link else "the VM"
                yield place[:2], f"{what} is set twice at one time"
            seen.add(key)


def _new_bandwidth(place: KeyPath, event: Event, settings: Settings) -> Iterator[Fault]:
    assert event.link and event.bandwidth is not None
    link = settings.topology.described[frozenset(event.link)]
    a, b = event.link
    if link.trace:
        yield place, f'the link between "{a}" and "{b}" follows a trace'
    if link.capacity and event.bandwidth > link.capacity:
        yield (*place[:2], "bandwidth"), _over_capacity(a, b, link.capacity)


def _link_named(
    place: KeyPath, ends: tuple[str, ...], settings: Settings, nodes: Collection[str]
) -> Iterator[Fault]:
    if len(ends) != 2:
        yield place, "name the link's two ends, like [n1, n2]"
    yield from _unknown(place, enumerate(ends), nodes)
    if frozenset(ends) not in settings.topology.described:
        yield place, 'no link between "{}" and "{}"'.format(*ends)


def _background(settings: Settings, nodes: Collection[str]) -> Iterator[Fault]:
    for index, flow in enumerate(settings.background):
        place = "background", index, "path"
        if len(flow.path) < 2:
            yield place, "name every node on the way, like [n1, n2, n3]"
        yield from _list(place, flow.path)
        for ends in pairwise(flow.path):
            yield from _link_named(place, ends, settings, nodes)
        links = [settings.topology.described[frozenset(ends)] for ends in pairwise(flow.path)]
        if not flow.rate and not any(own.bandwidth or own.capacity or own.trace for own in links):
            yield place[:2], "needs a rate, as no link on its path has a limit"
        if flow.protocol == "tcp" and any(own.bandwidth == 0 for own in links):
            yield place, "tcp cannot connect through a link with bandwidth 0"


def _online(settings: Settings) -> Iterator[Fault]:
    vms = settings.vms
    machines = vms.values() if isinstance(vms, dict) else [vms] if isinstance(vms, VmGroup) else []
    links = settings.topology.described.values()
    if settings.online and settings.has_forest_events:
        yield ["online"], "does not go with streams, or with events that change the forest"
    if settings.online and not (
        any(link.cost is None and (link.capacity or link.bandwidth or link.trace) for link in links)
        or any(vm.capacity for vm in machines)
    ):
        yield ["online"], "no cost would grow. Give links or VMs a capacity, and no cost"


def _list(place: KeyPath, names: tuple[str, ...]) -> Iterator[Fault]:
    if not names:
        yield place, "needs at least one"
    seen = set()
    for index, name in enumerate(names):
        if name in seen:
            yield [*place, index], f'"{name}" is listed twice'
        seen.add(name)


def _unknown(
    place: KeyPath, names: Iterable[tuple[str | int, str]], nodes: Collection[str]
) -> Iterator[Fault]:
    for step, name in names:
        if name not in nodes:
            yield [*place, step], f'no node "{name}" in the topology.{suggestion(name, nodes)}'
