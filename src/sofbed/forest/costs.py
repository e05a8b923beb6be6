"""The paper's cost of load, which is Fortz and Thorup's."""

from sofbed.topologies.network import Link

# (slope, offset as a share of capacity). The paper prints the last offset as 14318/3, which would
# make the function jump at 110% load.
_PIECES = ((1, 0), (3, 2 / 3), (10, 16 / 3), (70, 178 / 3), (500, 1468 / 3), (5000, 16318 / 3))


def load_cost(load: float, capacity: float) -> float:
    """Convex and piecewise linear, so at any load it is the highest of its pieces."""
    return max(slope * load - offset * capacity for slope, offset in _PIECES)


def price(link: Link, stream_rate: float) -> float:
    """The stated cost, or else the cost of the link's load with the stream added, in Mbit/s."""
    if link.cost is not None:
        return link.cost
    capacity = link.capacity if link.capacity is not None else link.bandwidth
    if capacity is None:
        return stream_rate / 1e6
    load = 0.0 if link.bandwidth is None else capacity - link.bandwidth
    return load_cost((load + stream_rate) / 1e6, capacity / 1e6)
