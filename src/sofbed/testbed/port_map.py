"""Numbers for a network's switches, ports and hosts. Nodes' names never reach the system."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address

from sofbed.topologies.network import Network


@dataclass(frozen=True)
class PortMap:
    datapath: dict[str, int]  # of each node's switch
    port: dict[tuple[str, str], int]  # by (node, neighbour); (node, node) leads to its own host
    address: dict[str, str]  # of each node's host, on the measured network

    def among(self, nodes: Collection[str]) -> "PortMap":
        """With the same numbers."""
        return PortMap(
            {node: own for node, own in self.datapath.items() if node in nodes},
            {(a, b): own for (a, b), own in self.port.items() if a in nodes and b in nodes},
            {node: own for node, own in self.address.items() if node in nodes},
        )


def ports_along(wiring: PortMap, path: Sequence[str]) -> Iterator[tuple[str, int, int]]:
    """Each switch from one host to another, with its ports towards the first and the last."""
    for before, node, after in zip([path[0], *path], path, [*path[1:], path[-1]], strict=False):
        yield node, wiring.port[node, before], wiring.port[node, after]


def assign_ports(network: Network) -> PortMap:
    datapath = {node: number for number, node in enumerate(network.nodes, 1)}
    last_port = dict.fromkeys(network.nodes, 1)
    port = {(node, node): 1 for node in network.nodes}
    for link in network.links:
        for node, neighbour in (link.a, link.b), (link.b, link.a):
            last_port[node] += 1
            port[node, neighbour] = last_port[node]
    address = {node: str(IPv4Address("10.1.0.0") + number) for node, number in datapath.items()}
    return PortMap(datapath, port, address)
