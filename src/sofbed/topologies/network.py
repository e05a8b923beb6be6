"""A network as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sofbed.topologies.traces import Trace

MAX_NODES = 1_000_000
Pair = frozenset[str]
Position = tuple[float, float]  # east and north


@dataclass(frozen=True, slots=True)
class Link:
    """An undirected link. Each figure holds in each direction separately; None means no limit."""

    a: str
    b: str
    cost: float | None = None
    capacity: float | None = None
    bandwidth: float | None = None  # what is left of the capacity for our streams
    delay: float = 0.0
    loss: float = 0.0
    queue: float = 0.25  # seconds of traffic, at the bandwidth, that may wait
    trace: Trace | None = None  # what the bandwidth follows; `bandwidth` is then its mean

    @property
    def pair(self) -> Pair:
        return frozenset((self.a, self.b))


@dataclass(frozen=True)
class Network:
    links: tuple[Link, ...]
    nodes: tuple[str, ...] = ()  # the ends of the links are added, in the order of their naming
    data_centres: tuple[str, ...] = field(default=(), compare=False)
    positions: Mapping[str, Position] = field(default_factory=dict, compare=False)
    about: str = field(default="", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # what reading it changed

    def __post_init__(self) -> None:
        ends = (node for link in self.links for node in (link.a, link.b))
        object.__setattr__(self, "nodes", tuple(dict.fromkeys((*self.nodes, *ends))))
