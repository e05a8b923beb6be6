"""Stand-ins for the paper's networks: each has the paper's sizes, but not its links.

None of the original link lists is public. Published results depend on these networks, so they
must never change. That is why the RNG is used only through `random()`, the one method whose
results Python promises to keep from version to version.
"""

import itertools
import random
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from sofbed.topologies.network import Link, Network

_TESTBED_NODES = 14
_TESTBED_CHORDS = [(1, 6), (2, 11), (3, 8), (5, 13), (7, 12), (9, 14)]
_TESTBED_CAPACITY = 50e6

_COGENT_NODES = 190
_COGENT_LINKS = 260
_COGENT_DATA_CENTRES = 40

_SOFTLAYER_DATA_CENTRES = 17
# Longitude and latitude. According to public site lists, the first 17 cities had SoftLayer data
# centres in early 2015, and the next six had points of presence. We chose the last four cities,
# and all the links.
_SOFTLAYER_CITIES = {
    "Amsterdam": (4.9, 52.4), "Dallas": (-96.8, 32.8), "Frankfurt": (8.7, 50.1),
    "Hong Kong": (114.2, 22.3), "Houston": (-95.4, 29.8), "London": (-0.1, 51.5),
    "Melbourne": (145.0, -37.8), "Montreal": (-73.6, 45.5), "Paris": (2.4, 48.9),
    "Queretaro": (-100.4, 20.6), "San Jose": (-121.9, 37.3), "Seattle": (-122.3, 47.6),
    "Singapore": (103.8, 1.4), "Sydney": (151.2, -33.9), "Tokyo": (139.7, 35.7),
    "Toronto": (-79.4, 43.7), "Washington": (-77.0, 38.9),
    "Atlanta": (-84.4, 33.7), "Chicago": (-87.6, 41.9), "Denver": (-105.0, 39.7),
    "Los Angeles": (-118.2, 34.1), "Miami": (-80.2, 25.8), "New York": (-74.0, 40.7),
    "Chennai": (80.3, 13.1), "Milan": (9.2, 45.5), "Sao Paulo": (-46.6, -23.6),
    "Stockholm": (18.1, 59.3),
}  # fmt: skip
# Each link is listed once, under one of its two cities.
_SOFTLAYER_LINKS = {
    "Seattle": ["San Jose", "Denver", "Chicago", "Tokyo"],
    "San Jose": ["Los Angeles", "Denver", "Tokyo"],
    "Los Angeles": ["Dallas", "Houston", "Tokyo", "Sydney"],
    "Denver": ["Dallas", "Chicago"],
    "Dallas": ["Houston", "Chicago", "Atlanta", "Queretaro"],
    "Houston": ["Miami", "Queretaro"],
    "Chicago": ["Toronto", "New York", "Washington"],
    "Atlanta": ["Miami", "Washington"],
    "Montreal": ["Toronto", "New York"],
    "Toronto": ["New York"],
    "New York": ["Washington", "London", "Sao Paulo"],
    "Sao Paulo": ["Miami"],
    "Amsterdam": ["Washington", "London", "Frankfurt", "Stockholm"],
    "Paris": ["London", "Frankfurt", "Milan"],
    "Frankfurt": ["Milan", "Stockholm"],
    "Chennai": ["Milan", "Singapore", "Hong Kong"],
    "Tokyo": ["Hong Kong", "Singapore", "Sydney"],
    "Singapore": ["Hong Kong", "Melbourne"],
    "Sydney": ["Melbourne"],
}


def testbed14() -> Network:
    """Return a stand-in for the paper's testbed: a ring of 14 nodes with six chords."""
    ring = [(node, node % _TESTBED_NODES + 1) for node in range(1, _TESTBED_NODES + 1)]
    links = [Link(f"n{a}", f"n{b}", capacity=_TESTBED_CAPACITY) for a, b in ring + _TESTBED_CHORDS]
    return Network(
        links=tuple(links),
        about="a stand-in for the paper's testbed: a ring with six chords, at 50 Mbit/s",
    )


def softlayer() -> Network:
    """Return a stand-in for IBM SoftLayer's network: 27 nodes, 49 links and 17 data centres."""
    cities = tuple(_SOFTLAYER_CITIES)
    links = []
    for city, neighbours in _SOFTLAYER_LINKS.items():
        links += [Link(city, neighbour) for neighbour in neighbours]
    return Network(
        links=tuple(links),
        nodes=cities,
        data_centres=cities[:_SOFTLAYER_DATA_CENTRES],
        positions=_SOFTLAYER_CITIES,
        about="a stand-in for IBM SoftLayer: mostly its real cities, with invented links",
    )


def cogent() -> Network:
    """Return a stand-in for Cogent's network: 190 nodes, 260 links and 40 data centres.

    The nodes are random points in a 2 x 1 rectangle. The links are their minimum spanning tree,
    plus links between nearby nodes. Those close rings, which are typical of long-haul backbones.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree  # SciPy is slow to import

    rng = random.Random(1)
    points = np.array([(2 * rng.random(), rng.random()) for _ in range(_COGENT_NODES)])
    squared_distances = ((points[:, None] - points) ** 2).sum(axis=2)

    tree = minimum_spanning_tree(squared_distances).tocoo()
    tree_edges = zip(tree.row.tolist(), tree.col.tolist(), strict=True)
    edges = {(min(a, b), max(a, b)) for a, b in tree_edges}

    candidates = [edge for edge in _gabriel_edges(squared_distances) if edge not in edges]
    candidates.sort(key=lambda _: rng.random())
    while len(edges) < _COGENT_LINKS:
        edge = _next_ring_edge(candidates, edges)
        candidates.remove(edge)
        edges.add(edge)

    names = [f"n{number}" for number in range(1, _COGENT_NODES + 1)]
    return Network(
        links=tuple(Link(names[a], names[b]) for a, b in sorted(edges)),
        nodes=tuple(names),
        data_centres=tuple(names[:_COGENT_DATA_CENTRES]),
        positions={name: (x, y) for name, (x, y) in zip(names, points.tolist(), strict=True)},
        about="a stand-in for Cogent: a generated mesh of rings",
    )


def _gabriel_edges(squared_distances: NDArray[np.float64]) -> list[tuple[int, int]]:
    """Return the edges of the points' Gabriel graph, in O(n^3) time for n points.

    Points a and b are joined if the circle with diameter ab contains no other point. That is so
    if |ac|^2 + |cb|^2 >= |ab|^2 for every point c.
    """
    is_edge = np.array(
        [(from_a + squared_distances).min(axis=1) >= from_a for from_a in squared_distances]
    )
    all_pairs = itertools.combinations(range(len(squared_distances)), 2)
    return [(a, b) for a, b in all_pairs if is_edge[a, b]]


def _next_ring_edge(
    candidates: list[tuple[int, int]], edges: set[tuple[int, int]]
) -> tuple[int, int]:
    """Return the first candidate that touches a leaf, or the very first if none does."""
    degrees = Counter(itertools.chain.from_iterable(edges))
    for a, b in candidates:
        if degrees[a] == 1 or degrees[b] == 1:
            return a, b
    return candidates[0]
