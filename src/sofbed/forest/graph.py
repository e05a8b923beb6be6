"""A problem's network with numbered nodes, for SciPy's graph routines."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sofbed.forest.model import Problem

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]
Edge = tuple[int, int]


@dataclass(frozen=True)
class Graph:
    """Undirected, with each edge listed once. Edges may cost 0."""

    size: int
    tails: Ints
    heads: Ints
    costs: Floats

    @cached_property
    def matrix(self) -> csr_array:
        """Symmetric. A free edge is a stored zero, which SciPy's searches take for an edge."""
        rows, columns = np.r_[self.tails, self.heads], np.r_[self.heads, self.tails]
        return csr_array((np.r_[self.costs, self.costs], (rows, columns)), (self.size, self.size))

    def trimmed(self, needed: list[int]) -> "Graph":
        """Without most dead ends that hold no needed node. They lie on no path between those."""
        tails, heads, costs = self.tails, self.heads, self.costs
        while True:
            degree = np.bincount(np.r_[tails, heads], minlength=self.size)
            degree[needed] = 2
            kept = (degree[tails] > 1) & (degree[heads] > 1)
            tails, heads, costs = tails[kept], heads[kept], costs[kept]
            if len(costs) >= 0.99 * len(kept):
                return Graph(self.size, tails, heads, costs)

    def with_root(self, costs: dict[int, float]) -> "Graph":
        """This graph and one more node, numbered `size`, joined to the given nodes."""
        return Graph(
            self.size + 1,
            np.r_[self.tails, np.full(len(costs), self.size, np.int32)],
            np.r_[self.heads, np.array(list(costs), np.int32)],
            np.r_[self.costs, list(costs.values())],
        )


def numbered(problem: Problem) -> tuple[Graph, dict[str, int]]:
    number = {node: index for index, node in enumerate(problem.nodes)}
    tails = np.array([number[a] for a, _ in problem.links], np.int32)
    heads = np.array([number[b] for _, b in problem.links], np.int32)
    costs = np.array(list(problem.links.values()), np.float64)
    return Graph(len(number), tails, heads, costs), number


def path_back(predecessors: Ints, node: int) -> Iterator[Edge]:
    """The edges from `node` back to where a shortest-path search began."""
    while (previous := int(predecessors[node])) >= 0:
        yield node, previous
        node = previous


def parts(problem: Problem) -> Iterator[Problem]:
    """The connected pieces that hold a destination."""
    _, labels = connected_components(numbered(problem)[0].matrix, directed=False)
    part = dict(zip(problem.nodes, labels.tolist(), strict=True))
    for own in dict.fromkeys(part[destination] for destination in problem.destinations):
        yield replace(
            problem,
            nodes=tuple(node for node in problem.nodes if part[node] == own),
            links={ends: cost for ends, cost in problem.links.items() if part[ends[0]] == own},
            vms={vm: cost for vm, cost in problem.vms.items() if part[vm] == own},
            sources=tuple(node for node in problem.sources if part[node] == own),
            destinations=tuple(node for node in problem.destinations if part[node] == own),
        )
