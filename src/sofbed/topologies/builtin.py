"""Stand-ins for the paper's networks. Each has the paper's sizes; none of the originals is public.

Results depend on these, so they must never change. Only `random()` is used, the one method whose
results Python promises to keep.
"""

import itertools
import random
from collections import Counter

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from sofbed.topologies.network import Link, Network

# Longitude and latitude. The first 17 had SoftLayer data centres in early 2015, as far as public
# site lists tell, and the next six had points of presence. The last four, and all links, are ours.
_CITIES = {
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
_ROUTES = {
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
    ring = [(n, n % 14 + 1) for n in range(1, 15)]
    chords = [(1, 6), (2, 11), (3, 8), (5, 13), (7, 12), (9, 14)]
    return Network(
        tuple(Link(f"n{a}", f"n{b}", capacity=50e6) for a, b in ring + chords),
        about="a stand-in for the paper's testbed: a ring with six chords, at 50 Mbit/s",
    )


def softlayer() -> Network:
    return Network(
        tuple(Link(a, b) for a, others in _ROUTES.items() for b in others),
        tuple(_CITIES),
        data_centres=tuple(_CITIES)[:17],
        positions=_CITIES,
        about="a stand-in for IBM SoftLayer: mostly its cities, with links of our own",
    )


def cogent() -> Network:
    """Random points, their shortest spanning tree, and links to neighbours that close rings."""
    dice, size = random.Random(1), 190
    points = np.array([(2 * dice.random(), dice.random()) for _ in range(size)])
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    tree = minimum_spanning_tree(squared).tocoo()
    pairs = {(min(a, b), max(a, b)) for a, b in np.c_[tree.row, tree.col].tolist()}
    # Gabriel's neighbours: no other point lies in the circle between the two.
    near = np.array([(row + squared).min(axis=1) >= row for row in squared])
    spare = [p for p in itertools.combinations(range(size), 2) if near[p] and p not in pairs]
    spare.sort(key=lambda _: dice.random())
    while len(pairs) < 260:
        degree = Counter(node for pair in pairs for node in pair)
        pairs.add(pair := min(spare, key=lambda p: min(degree[p[0]], degree[p[1]], 2)))
        spare.remove(pair)
    names = [f"n{number}" for number in range(1, size + 1)]
    return Network(
        tuple(Link(names[a], names[b]) for a, b in sorted(pairs)),
        tuple(names),
        data_centres=tuple(names[:40]),
        positions={name: (x, y) for name, (x, y) in zip(names, points.tolist(), strict=True)},
        about="a stand-in for Cogent: a generated mesh of rings",
    )
