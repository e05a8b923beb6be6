"""The datapath ids, port numbers and host addresses of a network.

Switches and interfaces are named after these numbers, so a node's name never reaches the
operating system and may be any text.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network
from typing import NamedTuple

from sofbed.topologies.network import Network

EMULATED_SUBNET = IPv4Network("10.1.0.0/16")  # the hosts' addresses on the measured network
_HOST_PORT = 1


@dataclass(frozen=True)
class PortMap:
    """The numbers and addresses that flow entries use for a network's switches and hosts.

    Attributes:
        datapath: The datapath id of each node's switch.
        port: For each `(node, neighbour)`, the port of the node's switch that leads to the
            neighbour. The key `(node, node)` gives the port that leads to the node's host.
        address: The IPv4 address of each node's host on the measured network.
    """

    datapath: dict[str, int]
    port: dict[tuple[str, str], int]
    address: dict[str, str]

    def restricted_to(self, nodes: Collection[str]) -> "PortMap":
        """Return the part of this map that lies within `nodes`, with unchanged numbers."""
        return PortMap(
            datapath={node: number for node, number in self.datapath.items() if node in nodes},
            port={(a, b): port for (a, b), port in self.port.items() if a in nodes and b in nodes},
            address={node: address for node, address in self.address.items() if node in nodes},
        )

    def link_directions(self) -> list[tuple[str, str]]:
        """Return both directions of every link between two switches, as `(from, to)`."""
        return [(a, b) for a, b in self.port if a != b]


class SwitchHop(NamedTuple):
    """One switch on a path between two hosts, and the two ports that the path uses there."""

    node: str
    upstream_port: int  # towards the first host
    downstream_port: int  # towards the last host


def ports_along(port_map: PortMap, path: Sequence[str]) -> Iterator[SwitchHop]:
    """Yield each switch on `path`, from the first node's host to the last node's host."""
    last_index = len(path) - 1
    for index, node in enumerate(path):
        # At either end of the path the neighbour is the node itself, which means its host.
        previous_node = path[max(index - 1, 0)]
        next_node = path[min(index + 1, last_index)]
        yield SwitchHop(
            node=node,
            upstream_port=port_map.port[node, previous_node],
            downstream_port=port_map.port[node, next_node],
        )


def assign_ports(network: Network) -> PortMap:
    """Number the switches, ports and hosts of an emulated network.

    Switches are numbered from 1 in the order of the nodes. On each switch, port 1 leads to the
    host, and the links take the following ports in the order in which the network lists them.
    """
    datapath = {node: number for number, node in enumerate(network.nodes, start=1)}
    port = {(node, node): _HOST_PORT for node in network.nodes}
    highest_port = dict.fromkeys(network.nodes, _HOST_PORT)
    for link in network.links:
        for node, neighbour in (link.a, link.b), (link.b, link.a):
            highest_port[node] += 1
            port[node, neighbour] = highest_port[node]
    first_address = EMULATED_SUBNET.network_address
    address = {node: str(first_address + number) for node, number in datapath.items()}
    return PortMap(datapath=datapath, port=port, address=address)
