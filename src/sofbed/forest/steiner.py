"""Steiner trees."""

from collections import Counter

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import Edge, Floats, Graph, Ints, path_back


def steiner_tree(graph: Graph, terminals: list[int]) -> list[Edge]:
    """A tree that joins the terminals, which must be connected, at most twice the cheapest's cost.

    This is Mehlhorn's method (Information Processing Letters 27, 1988): one shortest-path search
    and one spanning tree. A second spanning tree, over the nodes chosen, can only improve it.
    """
    distance, predecessors, nearest = dijkstra(
        graph.matrix, indices=terminals, min_only=True, return_predecessors=True
    )
    borders = np.flatnonzero(nearest[graph.tails] != nearest[graph.heads])
    tails, heads = graph.tails[borders], graph.heads[borders]
    spans = distance[tails] + graph.costs[borders] + distance[heads]
    chosen = np.zeros(graph.size, bool)
    chosen[terminals] = True
    for bridge in _spanning(nearest[tails], nearest[heads], spans):
        for end in (tails[bridge], heads[bridge]):
            chosen[[node for node, _ in path_back(predecessors, end)]] = True

    inside = np.flatnonzero(chosen[graph.tails] & chosen[graph.heads])
    tails, heads = graph.tails[inside], graph.heads[inside]
    tree = [(int(tails[i]), int(heads[i])) for i in _spanning(tails, heads, graph.costs[inside])]
    return pruned(tree, set(terminals))


def _spanning(tails: Ints, heads: Ints, costs: Floats) -> list[int]:
    """The indices of a minimum spanning forest's edges. SciPy's own loses edges that cost 0."""
    a, b = tails.tolist(), heads.tolist()
    parts = DisjointSet(a + b)
    return [i for i in np.argsort(costs, kind="stable").tolist() if parts.merge(a[i], b[i])]


def pruned(tree: list[Edge], terminals: set[int]) -> list[Edge]:
    while True:
        degree = Counter(node for edge in tree for node in edge)
        spare = {node for node, count in degree.items() if count == 1} - terminals
        if not spare:
            return tree
        tree = [edge for edge in tree if spare.isdisjoint(edge)]
