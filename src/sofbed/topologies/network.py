"""The network model: nodes and undirected links, as immutable data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sofbed.topologies.traces import Trace

MAX_NODES = 1_000_000

Pair = frozenset[str]  # the two ends of a link, in no order
Position = tuple[float, float]  # (x, y), or (longitude, latitude)


@dataclass(frozen=True, slots=True)
class Link:
    """An undirected link between the nodes `a` and `b`.

    Each parameter applies to each direction separately. A rate of None means that there is no
    limit, and a cost of None that no cost was stated.
    """

    a: str
    b: str
    cost: float | None = None
    capacity: float | None = None  # bit/s
    bandwidth: float | None = None  # bit/s of the capacity that are available to the experiment
    delay: float = 0.0  # seconds, one-way
    loss: float = 0.0  # the fraction of packets that are lost
    queue: float = 0.25  # the queue's size, in seconds of traffic at the bandwidth
    trace: Trace | None = None  # how the bandwidth varies over time; `bandwidth` is then its mean

    @property
    def pair(self) -> Pair:
        """Return the link's ends as a set, which identifies the link in either direction."""
        return frozenset((self.a, self.b))


@dataclass(frozen=True)
class Network:
    """A set of named nodes and the links between them.

    `nodes` may leave out the ends of links. They are appended in the order in which the links name
    them. Two networks are equal if they have the same links and nodes, in the same order.
    """

    links: tuple[Link, ...]
    nodes: tuple[str, ...] = ()
    data_centres: tuple[str, ...] = field(default=(), compare=False)
    positions: Mapping[str, Position] = field(default_factory=dict, compare=False)
    # A description that completes the sentence "The network is ...". If it contains the word
    # "stand-in", reports and plots repeat it, to warn that this is not the paper's real network.
    about: str = field(default="", compare=False)
    # Warnings about what was changed or ignored when the network was read.
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        link_ends = (node for link in self.links for node in (link.a, link.b))
        all_nodes = tuple(dict.fromkeys((*self.nodes, *link_ends)))
        object.__setattr__(self, "nodes", all_nodes)  # the class is frozen
