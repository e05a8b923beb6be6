"""Generate Internet-like networks, after Inet 3.0.

The source is Winick and Jamin, University of Michigan report CSE-TR-456-02. As in Inet, 30% of the
nodes are leaves, and the other degrees follow a power law. A spanning tree is made first, and then
the other links, starting at the node of highest degree. Unlike in Inet, the power law's exponent
is fitted to the number of links, and a neighbour is chosen only by its number of free ports.

Published results depend on these networks, so they must never change. That is why the RNG is used
only through `random()`, the one method whose results Python promises to keep.
"""

import random

import numpy as np

from sofbed.topologies.network import MAX_NODES, Link, Network

_MIN_NODES = 20
_MAX_LINKS_PER_NODE = 5
_LEAF_FRACTION = 0.3
_MAX_EXPONENT = 4.0
_BISECTION_STEPS = 16
_TRIES_PER_PORT = 20


def inet(
    nodes: int = 5000, links: int | None = None, data_centres: int | None = None, seed: int = 1
) -> Network:
    """Return a connected network with exactly these numbers of nodes, links and data centres.

    By default there are two links for each node, and 40% of the nodes are data centres, as in the
    paper. There are no self-loops or parallel links. The expected time is O(n log n) for n nodes.
    Raise `ValueError` if a number is out of range.
    """
    if links is None:
        links = 2 * nodes
    if data_centres is None:
        data_centres = nodes * 2 // 5
    max_links = _MAX_LINKS_PER_NODE * nodes
    if not _MIN_NODES <= nodes <= MAX_NODES:
        raise ValueError(f"the network must have {_MIN_NODES} to {MAX_NODES} nodes")
    if not nodes - 1 <= links <= max_links:
        raise ValueError(f"a network of {nodes} nodes must have {nodes - 1} to {max_links} links")
    if not 1 <= data_centres <= nodes:
        raise ValueError(f"a network of {nodes} nodes must have 1 to {nodes} data centres")

    rng = random.Random(seed)
    edges = _random_edges(_target_degrees(nodes, links), links, rng)
    shuffled_nodes = sorted(range(nodes), key=lambda _: rng.random())
    data_centre_nodes = sorted(shuffled_nodes[:data_centres])
    names = [f"n{number}" for number in range(1, nodes + 1)]
    return Network(
        links=tuple(Link(names[a], names[b]) for a, b in edges),
        nodes=tuple(names),
        data_centres=tuple(names[node] for node in data_centre_nodes),
        about="a stand-in for the paper's Inet network: generated, with power-law degrees",
    )


def _target_degrees(node_count: int, link_count: int) -> list[int]:
    """Return each node's degree, highest first, by the steepest power law that the links allow."""
    leaf_count = int(_LEAF_FRACTION * node_count)
    inner_count = node_count - leaf_count
    inverse_ranks = inner_count / np.arange(1, inner_count + 1)
    max_degree = node_count // 4

    def degrees_for(exponent: float) -> list[int]:
        inner_degrees = np.minimum(2 * inverse_ranks**exponent, max_degree).astype(int)
        return [*inner_degrees.tolist(), *[1] * leaf_count]

    low = 0.0
    high = _MAX_EXPONENT
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        if sum(degrees_for(middle)) <= 2 * link_count:
            low = middle
        else:
            high = middle
    return degrees_for(low)


def _random_edges(degrees: list[int], link_count: int, rng: random.Random) -> list[tuple[int, int]]:
    """Return the edges of a connected graph whose nodes have about these degrees."""
    graph = _GrowingGraph(degrees, rng)
    node_count = len(degrees)

    # Make a spanning tree: link each node to an earlier one.
    graph.offer_ports(0)
    for node in range(1, node_count):
        if graph.offered_ports:
            graph.try_random_port(node)
        else:
            graph.add_edge(node, graph.random_index(node))
        graph.offer_ports(node)

    # Fill the free ports, starting at the node of highest degree.
    for node, degree in enumerate(degrees):
        for _ in range(_TRIES_PER_PORT * degree):
            is_full = graph.free_ports[node] <= 0
            if is_full or not graph.offered_ports or len(graph.edges) == link_count:
                break
            graph.try_random_port(node)

    # Add the links that are still missing between any nodes.
    while len(graph.edges) < link_count:
        graph.add_edge(graph.random_index(node_count), graph.random_index(node_count))
    return list(graph.edges)


class _GrowingGraph:
    """A graph under construction, in which each node has one port for each unit of its degree."""

    def __init__(self, degrees: list[int], rng: random.Random) -> None:
        self.edges: dict[tuple[int, int], None] = {}  # a set that keeps its order
        self.free_ports = list(degrees)  # how many each node has
        # A node appears here once for each port, so a uniform choice favours nodes with many.
        # The entries of a node that has become full are removed only when they are chosen.
        self.offered_ports: list[int] = []
        self._rng = rng

    def random_index(self, count: int) -> int:
        """Return a random integer from 0 to `count` - 1."""
        return int(self._rng.random() * count)

    def offer_ports(self, node: int) -> None:
        """Let other nodes link to the free ports of this one."""
        self.offered_ports += [node] * self.free_ports[node]

    def add_edge(self, a: int, b: int) -> bool:
        """Link two nodes, unless they are the same or linked already. Return whether it did."""
        edge = (a, b) if a < b else (b, a)
        if a == b or edge in self.edges:
            return False
        self.edges[edge] = None
        self.free_ports[a] -= 1
        self.free_ports[b] -= 1
        return True

    def try_random_port(self, node: int) -> None:
        """Choose one of the offered ports, and link `node` to it if that is possible."""
        ports = self.offered_ports
        index = self.random_index(len(ports))
        neighbour = ports[index]
        if self.free_ports[neighbour] <= 0 or self.add_edge(node, neighbour):
            ports[index] = ports[-1]  # removes the port in constant time
            ports.pop()
