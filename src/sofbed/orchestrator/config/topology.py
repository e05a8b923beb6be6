"""The keys under `topology`, and the nodes and links that they describe together."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, model_validator

from sofbed import field_types, units
from sofbed.errors import InputError, suggestion, warn_once
from sofbed.field_types import (
    AS_PLAIN,
    AS_SHARE,
    AS_TIME,
    Capacity,
    CostOrRange,
    Many,
    NumberOrRange,
    RateOrRange,
    Section,
    Text,
)
from sofbed.topologies.network import Link, Network, Pair, Position
from sofbed.topologies.sources import TopologySource, find
from sofbed.topologies.traces import TraceFile, read_trace

_BLANK = asdict(Link("", ""))


def _recording(given: object, info: ValidationInfo) -> TraceFile:
    try:
        return read_trace(field_types.file(given, info))
    except InputError as error:
        raise ValueError(str(error)) from None


class TraceEntry(Section):
    file: Annotated[TraceFile, PlainValidator(_recording), PlainSerializer(lambda r: str(r.path))]
    scale: Annotated[float, field_types.quantity(units.parse_number, str, 1e-6, 1e6)] = 1.0
    # Any shorter, and the two frames that a shaper lets through at each change would matter.
    step: Annotated[float, field_types.time(0.1, 3600), AS_TIME] = 0.5
    start: field_types.DrawableTime = 0.0

    shorthands = ("string",)

    @classmethod
    def _expand(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"file": given}


class LinkParams(Section):
    cost: CostOrRange | None = None
    capacity: Capacity | None = None
    bandwidth: RateOrRange | None = None
    delay: Annotated[float, field_types.parsed(units.parse_delay), AS_TIME] | None = None
    loss: Annotated[float, field_types.parsed(units.parse_loss), AS_SHARE] | None = None
    queue: Annotated[float, field_types.time(0.001, 60), AS_TIME] | None = None
    trace: TraceEntry | None = None

    @model_validator(mode="after")
    def _one_bandwidth(self) -> Self:
        if self.trace and self.bandwidth is not None:
            raise ValueError("give a bandwidth or a trace, not both")
        return self


class _Ends(Section):
    a: Text
    b: Text


class LinkEntry(LinkParams, _Ends):
    """The last base's keys come first, so a link is written with its ends in front."""


class LinkSpec(NamedTuple):
    """A `Link` with figures that are still to be drawn."""

    a: str
    b: str
    cost: NumberOrRange | None
    capacity: float | None
    bandwidth: NumberOrRange | None
    delay: float
    loss: float
    queue: float
    trace: TraceEntry | None


class RandomDataCentres(Section):
    random: Annotated[int, field_types.whole(1)]


def _source(given: object, info: ValidationInfo) -> TopologySource:
    try:
        return find(field_types.scalar(given), info.context or Path())
    except InputError as error:
        raise ValueError(str(error)) from None


def _point(given: object) -> Position:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("write it like [13.4, 52.5]")
    return units.parse_number(given[0]), units.parse_number(given[1])


Base = Annotated[
    TopologySource, PlainValidator(_source), PlainSerializer(lambda base: base.reference)
]
DataCentres = Annotated[
    tuple[str, ...] | RandomDataCentres,
    field_types.either(
        lambda given: RandomDataCentres if isinstance(given, Mapping) else Many[Text]
    ),
    AS_PLAIN,
]


class Topology(Section):
    base: Base | None = None
    about: Text | None = None
    defaults: LinkParams | None = None
    nodes: Many[Text] | None = None
    links: Many[LinkEntry] = ()
    data_centres: DataCentres | None = None
    positions: (
        dict[Text, Annotated[Position, PlainValidator(_point), field_types.AS_LIST]] | None
    ) = None

    shorthands = ("string",)

    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, str | PathLike) or _is_graph(given):
            given = {"base": given}
        if isinstance(given, Mapping) and _is_graph(given.get("base")):
            return _with_graph(given)
        return given

    @property
    def base_network(self) -> Network:
        return self.base.network if self.base else Network(())

    @property
    def description(self) -> str:
        return self.about or self.base_network.about

    @cached_property
    def described(self) -> dict[Pair, LinkSpec]:
        """Each link's figures: its own entry's, or else the defaults, or else the base's."""

        def given(section: Section | None) -> dict[str, Any]:
            own = {k: v for k, v in vars(section).items() if v is not None} if section else {}
            # Either one replaces the other.
            return (
                {"bandwidth": None, "trace": None} | own
                if {"bandwidth", "trace"} & set(own)
                else own
            )

        defaults, links = given(self.defaults), {}
        for link in self.base_network.links:
            links[link.pair] = LinkSpec(*[defaults.get(k, getattr(link, k)) for k in _BLANK])
        blank = LinkSpec(**_BLANK | defaults)
        for entry in self.links:
            pair = frozenset((entry.a, entry.b))
            links[pair] = links.get(pair, blank)._replace(**given(entry))
        return links

    @cached_property
    def all_nodes(self) -> tuple[str, ...]:
        ends = (node for entry in self.links for node in (entry.a, entry.b))
        return tuple(dict.fromkeys((*self.base_network.nodes, *(self.nodes or ()), *ends)))

    @property
    def data_centre_count(self) -> int:
        if isinstance(self.data_centres, RandomDataCentres):
            return self.data_centres.random
        return len(self.data_centres or self.base_network.data_centres or self.all_nodes)


def unlisted(end: str, known: Iterable[str]) -> str:
    cure = "To add it, list it under topology.nodes"
    return f'there is no node "{end}".{suggestion(end, known)} {cure}'


def caveat(descriptions: set[str]) -> str:
    """What a report must say of these networks."""
    stand_ins = "".join(f"The network is {own}" for own in descriptions if "stand-in" in own)
    return "Some networks are stand-ins" if stand_ins and len(descriptions) > 1 else stand_ins


def written(network: Network) -> dict[str, Any]:
    """The `topology` that gives this very network."""
    links = []
    for link in network.links:
        stated = {key: own for key, blank in _BLANK.items() if (own := getattr(link, key)) != blank}
        if link.trace:
            stated["trace"] = TraceEntry.model_construct(**vars(link.trace))
        if link.bandwidth == link.capacity or link.trace:
            stated.pop("bandwidth", None)
        links.append(LinkEntry.model_construct(**stated).model_dump(exclude_none=True))
    extras = {
        "data_centres": list(network.data_centres),
        "positions": {node: list(point) for node, point in network.positions.items()},
        "about": network.about,
    }
    return {"nodes": list(network.nodes), "links": links} | {k: v for k, v in extras.items() if v}


def _is_graph(given: object) -> bool:
    return hasattr(given, "is_multigraph")


def _with_graph(given: Mapping[str, Any]) -> dict[str, Any]:
    """A NetworkX graph has no name to be found by again, so it is written out."""
    from sofbed.topologies.graphs import from_graph

    network = from_graph(given["base"]).network("")
    for note in network.notes:
        warn_once(f"the NetworkX graph: {note}")
    graph, defaults = written(network), dict(given.get("defaults") or {})
    links = [{k: v for k, v in link.items() if k not in defaults} for link in graph["links"]]
    by_ends = {frozenset((link["a"], link["b"])): link for link in links}
    changes = Topology.model_validate({key: given.get(key) for key in ("nodes", "links")})
    nodes = dict.fromkeys([*graph["nodes"], *(changes.nodes or ())])
    for entry in changes.links:
        for end in sorted({entry.a, entry.b} - nodes.keys()):
            raise ValueError(unlisted(end, nodes))
        own = entry.model_dump(exclude_none=True)
        if link := by_ends.pop(frozenset((entry.a, entry.b)), None):
            link.update(own)
        else:
            links.append(own)
    return graph | dict(given) | {"base": None, "nodes": list(nodes), "links": links}
