"""Shortest paths: from a table on a small graph, and by searching on a large one."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import Edge, Floats, Graph, Ints, path_back

_TABLE_UP_TO = 250  # nodes
CHUNK = 1 << 18  # numbers in a temporary array, so that it stays in the processor's cache


def min_plus(rows: Floats, matrix: Floats) -> Floats:
    """result[i, j] is the least rows[i, k] + matrix[k, j]."""
    result = np.empty((len(rows), matrix.shape[1]))
    step = max(1, CHUNK // max(1, matrix.size))
    for start in range(0, len(rows), step):
        sums = rows[start : start + step, :, None] + matrix
        sums.min(axis=1, initial=np.inf, out=result[start : start + step])
    return result


class Distances:
    def __init__(self, graph: Graph) -> None:
        self._matrix, self._size = graph.matrix, graph.size
        self._table = None
        if graph.size <= _TABLE_UP_TO:
            self._table = dijkstra(self._matrix, return_predecessors=True)
        self._search = lru_cache(max(64, 10**7 // graph.size))(self._search_from)
        # What one row of `spread` takes, in the unit of all work here: one addition in an array.
        self.spread_work = graph.size**2 if self._table else 60 * (graph.size + self._matrix.nnz)

    def _search_from(self, node: int) -> tuple[Floats, Ints]:
        if self._table:
            return self._table[0][node], self._table[1][node]
        distances, predecessors = dijkstra(self._matrix, indices=[node], return_predecessors=True)
        return distances[0], predecessors[0]

    def row(self, node: int) -> Floats:
        return self._search(node)[0]

    def path(self, start: int, end: int) -> Iterator[Edge]:
        return path_back(self._search(start)[1], end)

    def spread(self, prices: Floats, limit: float) -> Floats:
        """For each row and node, the least price of any node plus the way to it.

        Results above `limit` may be given as infinite.
        """
        if self._table:
            return min_plus(prices, self._table[0])
        result, step = np.empty_like(prices), max(1, min(64, CHUNK // self._size))
        for start in range(0, len(prices), step):
            result[start : start + step] = self._searched(prices[start : start + step], limit)
        return result

    def _searched(self, prices: Floats, limit: float) -> Floats:
        """Each row becomes a new node, with an arc to every node at its price."""
        matrix, size = self._matrix, self._size + len(prices)
        offered = prices <= limit
        extended = csr_array(
            (
                np.concatenate([matrix.data, prices[offered]]),
                np.concatenate([matrix.indices, offered.nonzero()[1]], dtype=np.int32),
                np.concatenate(
                    [matrix.indptr, matrix.nnz + offered.sum(axis=1).cumsum()], dtype=np.int32
                ),
            ),
            (size, size),
        )
        return dijkstra(extended, indices=np.arange(self._size, size), limit=limit)[:, : self._size]
