"""Approximate Steiner trees."""

from collections import Counter

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import Edge, Graph, path_back


def steiner_tree(graph: Graph, terminals: list[int]) -> list[Edge]:
    """Return the edges of a tree that joins the terminals.

    Parameters: all `terminals` must be in one connected component of `graph`, or the result is a
    tree for each component. Each edge of the result has the direction that it has in `graph`.

    Guarantee: at most twice the cost of the cheapest such tree.

    Complexity: O((n + m) log n), for one shortest-path search and two spanning trees.

    Source: Mehlhorn, Information Processing Letters 27, 1988. The second spanning tree, over the
    nodes that the first has chosen, can only lower the cost.
    """
    distances, predecessors, nearest_terminal = dijkstra(
        graph.matrix, indices=terminals, min_only=True, return_predecessors=True
    )
    # A bridge is an edge whose ends have different nearest terminals. It gives a path between them.
    bridges = graph.with_edges(nearest_terminal[graph.tails] != nearest_terminal[graph.heads])
    terminal_paths = Graph(
        size=graph.size,
        tails=nearest_terminal[bridges.tails],
        heads=nearest_terminal[bridges.heads],
        costs=distances[bridges.tails] + bridges.costs + distances[bridges.heads],
    )
    in_tree = np.zeros(graph.size, bool)
    in_tree[terminals] = True
    for bridge in _spanning_forest(terminal_paths):
        for end in (bridges.tails[bridge], bridges.heads[bridge]):
            in_tree[[node for node, _ in path_back(predecessors, end)]] = True

    subgraph = graph.with_edges(in_tree[graph.tails] & in_tree[graph.heads])
    tree = [
        (int(subgraph.tails[edge]), int(subgraph.heads[edge]))
        for edge in _spanning_forest(subgraph)
    ]
    return prune_leaves(tree, set(terminals))


def prune_leaves(tree: list[Edge], terminals: set[int]) -> list[Edge]:
    """Return the tree without the branches that lead to no terminal."""
    while True:
        degrees = Counter(node for edge in tree for node in edge)
        unneeded_leaves = {node for node, degree in degrees.items() if degree == 1} - terminals
        if not unneeded_leaves:
            return tree
        tree = [edge for edge in tree if unneeded_leaves.isdisjoint(edge)]


def _spanning_forest(graph: Graph) -> list[int]:
    """Return the indices of a minimum spanning forest's edges, by Kruskal's algorithm.

    SciPy's `minimum_spanning_tree` is not used because it loses zero-cost edges.
    """
    tails = graph.tails.tolist()
    heads = graph.heads.tolist()
    components = DisjointSet(tails + heads)
    cheapest_first = np.argsort(graph.costs, kind="stable").tolist()
    # `merge` returns False for an edge that would close a cycle.
    return [edge for edge in cheapest_first if components.merge(tails[edge], heads[edge])]
