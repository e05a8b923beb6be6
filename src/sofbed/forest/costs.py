"""The paper's cost of load, which is Fortz and Thorup's."""

from typing import NamedTuple

from sofbed.topologies.network import Link

# (slope, offset as a share of capacity). The paper prints the last offset as 14318/3, which would
# make the function jump at 110% load.
_PIECES = ((1, 0), (3, 2 / 3), (10, 16 / 3), (70, 178 / 3), (500, 1468 / 3), (5000, 16318 / 3))


def load_cost(load: float, capacity: float) -> float:
    """Convex and piecewise linear, so at any load it is the highest of its pieces."""
    return max(slope * load - offset * capacity for slope, offset in _PIECES)


def price(link: Link, stream_rate: float, streams: int = 0) -> float:
    """The stated cost, or else the cost of the link's load in Mbit/s, with one more stream."""
    if link.cost is not None:
        return link.cost
    capacity = link.capacity if link.capacity is not None else link.bandwidth
    if capacity is None:
        return stream_rate / 1e6
    load = 0.0 if link.bandwidth is None else capacity - link.bandwidth
    return load_cost((load + (streams + 1) * stream_rate) / 1e6, capacity / 1e6)


class VmCostModel(NamedTuple):
    """A VM. One with a capacity is priced as a link is, by the video that passes through it."""

    cost: float = 0.0
    capacity: float | None = None
    load: float = 0.0  # as a share of the capacity
    multiple: float = 1.0
    slots: int = 1

    def price(self, stream_rate: float, streams: int = 0) -> float:
        if self.capacity is None:
            return self.multiple * self.cost
        load = self.load * self.capacity + (streams + 1) * stream_rate
        return self.multiple * load_cost(load / 1e6, self.capacity / 1e6)
