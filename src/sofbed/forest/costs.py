"""The cost of links and VMs as a function of their load.

The paper takes the function from Fortz and Thorup. Rates are in bit/s unless a docstring says
otherwise.
"""

from typing import NamedTuple

from sofbed.topologies.network import Link

_MBPS = 1e6

# The linear pieces, each as its slope and its offset per unit of capacity. The paper prints the
# last offset as 14318/3, which would make the function jump at 110% utilisation.
_PIECES = ((1, 0), (3, 2 / 3), (10, 16 / 3), (70, 178 / 3), (500, 1468 / 3), (5000, 16318 / 3))


def load_cost(load: float, capacity: float) -> float:
    """Return the Fortz-Thorup cost of a load on a capacity, both in Mbit/s."""
    # The function is convex and piecewise linear, so at any load it is the highest of its pieces.
    return max(slope * load - offset * capacity for slope, offset in _PIECES)


def price(link: Link, stream_rate: float, streams: int = 0) -> float:
    """Return the cost of adding one stream to a link that already carries `streams` streams.

    This is the link's stated cost if it has one. Otherwise it is the Fortz-Thorup cost of its
    whole load, with the new stream. An unlimited link costs the stream's rate in Mbit/s.
    """
    if link.cost is not None:
        return link.cost
    capacity = link.capacity if link.capacity is not None else link.bandwidth
    if capacity is None:
        return stream_rate / _MBPS
    background_load = 0.0 if link.bandwidth is None else capacity - link.bandwidth
    load = background_load + (streams + 1) * stream_rate
    return load_cost(load / _MBPS, capacity / _MBPS)


class VmCostModel(NamedTuple):
    """The parameters that decide a VM's setup cost, and how many VNFs it can run."""

    cost: float = 0.0  # used if there is no capacity
    capacity: float | None = None
    load: float = 0.0  # the background utilisation, as a share of the capacity
    multiple: float = 1.0  # multiplies the cost
    slots: int = 1

    def price(self, stream_rate: float, streams: int = 0) -> float:
        """Return the setup cost of one more VNF, when the VM already processes `streams` streams.

        With a capacity, this is the Fortz-Thorup cost of the video that passes through the VM.
        """
        if self.capacity is None:
            return self.multiple * self.cost
        load = self.load * self.capacity + (streams + 1) * stream_rate
        return self.multiple * load_cost(load / _MBPS, self.capacity / _MBPS)
