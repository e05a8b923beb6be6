"""Shortest paths, from an all-pairs table on a small graph and by searching on a large one."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import Edge, Floats, Graph, Ints, path_back

CHUNK_SIZE = 1 << 18  # numbers in a temporary array, so that it stays in the processor's cache

_MAX_TABLE_NODES = 250
_CACHED_DISTANCES = 10**7
_MIN_CACHED_SEARCHES = 64
_MAX_ROWS_PER_SEARCH = 64
_SEARCH_WORK = 60  # for each node and arc


def min_plus(left: Floats, right: Floats) -> Floats:
    """Return the min-plus product: `result[i, j]` is the least `left[i, k] + right[k, j]`."""
    result = np.empty((len(left), right.shape[1]))
    rows_per_chunk = max(1, CHUNK_SIZE // max(1, right.size))
    for start in range(0, len(left), rows_per_chunk):
        rows = slice(start, start + rows_per_chunk)
        sums = left[rows, :, None] + right
        sums.min(axis=1, initial=np.inf, out=result[rows])
    return result


class Distances:
    """The shortest paths of one graph."""

    def __init__(self, graph: Graph) -> None:
        self._matrix = graph.matrix
        self._size = graph.size
        self._all_pairs: tuple[Floats, Ints] | None = None
        # `spread_work` is the work for one row of `spread`.
        if graph.size <= _MAX_TABLE_NODES:
            self._all_pairs = dijkstra(self._matrix, return_predecessors=True)
            self.spread_work = graph.size**2
        else:
            self.spread_work = _SEARCH_WORK * (graph.size + self._matrix.nnz)
        cache_size = max(_MIN_CACHED_SEARCHES, _CACHED_DISTANCES // graph.size)
        self._cached_search = lru_cache(cache_size)(self._search)

    def from_node(self, node: int) -> Floats:
        """Return the distance from `node` to every node. The caller must not change the array."""
        distances, _ = self._cached_search(node)
        return distances

    def path(self, start: int, end: int) -> Iterator[Edge]:
        """Return the edges of a shortest path, from `end` back to `start`."""
        _, predecessors = self._cached_search(start)
        return path_back(predecessors, end)

    def spread(self, node_costs: Floats, limit: float) -> Floats:
        """Return, for each row and node v, the least `node_costs[row, u] + distance(u, v)`.

        A result above `limit` may be given as infinite.
        """
        if self._all_pairs is not None:
            distances, _ = self._all_pairs
            return min_plus(node_costs, distances)
        result = np.empty_like(node_costs)
        rows_per_search = max(1, min(_MAX_ROWS_PER_SEARCH, CHUNK_SIZE // self._size))
        for start in range(0, len(node_costs), rows_per_search):
            rows = slice(start, start + rows_per_search)
            result[rows] = self._spread_by_search(node_costs[rows], limit)
        return result

    def _search(self, node: int) -> tuple[Floats, Ints]:
        """Return the distances and predecessors from one node."""
        if self._all_pairs is not None:
            distances, predecessors = self._all_pairs
            return distances[node], predecessors[node]
        distances, predecessors = dijkstra(self._matrix, indices=[node], return_predecessors=True)
        return distances[0], predecessors[0]

    def _spread_by_search(self, node_costs: Floats, limit: float) -> Floats:
        """Add a node for each row, with an arc to each node at its cost, and search from those."""
        matrix = self._matrix
        extended_size = self._size + len(node_costs)
        has_arc = node_costs <= limit
        _, arc_heads = has_arc.nonzero()
        row_ends = matrix.nnz + has_arc.sum(axis=1).cumsum()
        extended = csr_array(
            (
                np.concatenate([matrix.data, node_costs[has_arc]]),
                np.concatenate([matrix.indices, arc_heads], dtype=np.int32),
                np.concatenate([matrix.indptr, row_ends], dtype=np.int32),
            ),
            shape=(extended_size, extended_size),
        )
        added_nodes = np.arange(self._size, extended_size)
        return dijkstra(extended, indices=added_nodes, limit=limit)[:, : self._size]
