"""A problem's network with numbered nodes, in the form that SciPy's graph routines take.

SciPy is slow to import, and loading an experiment file imports this module. So the functions
here import SciPy only when they are called.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sofbed.forest.model import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]
Edge = tuple[int, int]

# Removing dead ends stops after a pass that keeps this share of the edges: more would gain little.
_STOP_TRIMMING_AT = 0.99


@dataclass(frozen=True)
class Graph:
    """An undirected graph on the nodes 0 to `size - 1`. Each edge is listed once and may cost 0."""

    size: int
    tails: Ints
    heads: Ints
    costs: Floats

    @cached_property
    def matrix(self) -> "csr_array":
        """Return the symmetric adjacency matrix.

        A zero-cost edge is a stored zero, which SciPy's shortest-path routines treat as an edge.
        """
        from scipy.sparse import csr_array

        rows = np.concatenate([self.tails, self.heads])
        columns = np.concatenate([self.heads, self.tails])
        costs = np.concatenate([self.costs, self.costs])
        return csr_array((costs, (rows, columns)), shape=(self.size, self.size))

    def with_edges(self, keep: NDArray[np.bool_]) -> "Graph":
        """Return a copy that has the same nodes, and only the edges for which `keep` is true."""
        return Graph(self.size, self.tails[keep], self.heads[keep], self.costs[keep])

    def without_dead_ends(self, required_nodes: list[int]) -> "Graph":
        """Return a copy without most of the dead ends that contain no required node.

        Such edges lie on no path between required nodes. Nodes keep their numbers.
        """
        graph = self
        while True:
            degree = np.bincount(np.concatenate([graph.tails, graph.heads]), minlength=self.size)
            degree[required_nodes] = 2  # so that they never count as leaves
            keep = (degree[graph.tails] > 1) & (degree[graph.heads] > 1)
            graph = graph.with_edges(keep)
            if len(graph.costs) >= _STOP_TRIMMING_AT * len(keep):
                return graph

    def with_root(self, edge_costs: dict[int, float]) -> "Graph":
        """Return a copy with one more node, numbered `size`, that has an edge to each given one."""
        return Graph(
            size=self.size + 1,
            tails=np.concatenate([self.tails, np.full(len(edge_costs), self.size, np.int32)]),
            heads=np.concatenate([self.heads, np.array(list(edge_costs), np.int32)]),
            costs=np.concatenate([self.costs, list(edge_costs.values())]),
        )


def numbered_graph(problem: Problem) -> tuple[Graph, dict[str, int]]:
    """Return the problem's network, and each node's number: its index in `problem.nodes`."""
    number_of = {node: index for index, node in enumerate(problem.nodes)}
    tails = np.array([number_of[a] for a, _ in problem.links], np.int32)
    heads = np.array([number_of[b] for _, b in problem.links], np.int32)
    costs = np.array(list(problem.links.values()), np.float64)
    return Graph(len(number_of), tails, heads, costs), number_of


def path_back(predecessors: Ints, node: int) -> Iterator[Edge]:
    """Yield the edges from `node` back to the origin of a shortest-path search."""
    previous = int(predecessors[node])
    while previous >= 0:  # SciPy gives the origin a negative predecessor
        yield node, previous
        node = previous
        previous = int(predecessors[node])


def component_labels(problem: Problem) -> dict[str, int]:
    """Return the number of the connected component that each node is in."""
    from scipy.sparse.csgraph import connected_components

    graph, _ = numbered_graph(problem)
    _, labels = connected_components(graph.matrix, directed=False)
    return dict(zip(problem.nodes, labels.tolist(), strict=True))


def component_problems(problem: Problem) -> Iterator[Problem]:
    """Yield a separate problem for each connected component that contains a destination."""
    label_of = component_labels(problem)
    for label in dict.fromkeys(label_of[node] for node in problem.destinations):
        members = {node for node in problem.nodes if label_of[node] == label}
        yield replace(
            problem,
            nodes=tuple(node for node in problem.nodes if node in members),
            links={ends: cost for ends, cost in problem.links.items() if members.issuperset(ends)},
            vms={vm: cost for vm, cost in problem.vms.items() if vm in members},
            sources=tuple(node for node in problem.sources if node in members),
            destinations=tuple(node for node in problem.destinations if node in members),
        )
