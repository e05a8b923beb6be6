"""A network as plain data."""

from dataclasses import dataclass
from functools import cached_property

Pair = frozenset[str]


@dataclass(frozen=True)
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

    @property
    def pair(self) -> Pair:
        return frozenset((self.a, self.b))


@dataclass(frozen=True)
class Network:
    links: tuple[Link, ...]

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """In the order in which the links first name them."""
        return tuple(dict.fromkeys(node for link in self.links for node in (link.a, link.b)))
