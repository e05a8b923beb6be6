"""Where to draw each node."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import pdist

from sofbed.forest.graph import Floats, Graph
from sofbed.topologies.network import Position

_STRESS_UP_TO = 1000  # nodes; each round takes their square
Lengths = Mapping[tuple[str, str], float]


def on_map(nodes: Sequence[str], links: Lengths, known: Mapping[str, Position]) -> Floats:
    """Nodes without a position go among their neighbours."""
    matrix = _matrix(nodes, links)
    fixed = np.array([node in known for node in nodes])
    points = np.array([known.get(node, (0, 0)) for node in nodes], float)
    points[~fixed] = points[fixed].mean(axis=0)
    degree = matrix.sum(axis=1)
    loose = ~fixed & (degree > 0)
    for _ in range(100):
        points[loose] = (matrix @ points)[loose] / degree[loose, None]
    turns = 2.4 * np.arange((~fixed).sum())  # the golden angle, so that siblings lie apart
    points[~fixed] += 0.02 * np.ptp(points, axis=0).max() * np.c_[np.cos(turns), np.sin(turns)]
    return points


def crowded(points: Floats) -> bool:
    """Whether many names would be written over each other."""
    clashes = (pdist(points) < 0.03 * np.ptp(points, axis=0).max()).sum()
    return bool(clashes > len(points) / 4)


def spread_out(nodes: Sequence[str], links: Lengths, known: Mapping[str, Position]) -> Floats:
    """Distances on paper follow those in the network. It is turned to face as the map does."""
    matrix, size = _matrix(nodes, links), len(nodes)
    pivots = np.linspace(0, size - 1, size if size <= _STRESS_UP_TO else 60).astype(int)
    away = dijkstra(matrix, indices=pivots)
    away[np.isinf(away)] = 0.7 * away[np.isfinite(away)].max() + 2
    # Classical scaling gives the start. The noise parts nodes that are alike.
    squared = away**2 - (away**2).mean(axis=0)
    centred = squared - squared.mean(axis=1, keepdims=True)
    axes = np.linalg.svd(centred, full_matrices=False)[2][:2].T
    points = np.zeros((size, 2))
    points[:, : axes.shape[1]] = axes * away.std() * size**0.5
    points += np.random.RandomState(0).normal(0, 0.2, points.shape)
    if 1 < size <= _STRESS_UP_TO:
        points = _relaxed(points, away)
    points -= points.mean(axis=0)
    placed = [index for index, node in enumerate(nodes) if node in known]
    if len(placed) < 3:
        turn = np.linalg.svd(points.T @ points)[0]  # the longest way lies across
    else:
        target = np.array([known[nodes[index]] for index in placed], float)
        turn = orthogonal_procrustes(points[placed], target - target.mean(axis=0))[0]
    turned: Floats = points @ turn
    return turned


def _relaxed(points: Floats, away: Floats) -> Floats:
    """Stress majorization (Gansner, Koren and North, Graph Drawing 2004)."""
    weights = np.divide(1, away**2, out=np.zeros_like(away), where=away > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    for _ in range(150):
        x, y = points.T
        pull = weights * away / (np.hypot(x[:, None] - x, y[:, None] - y) + 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _matrix(nodes: Sequence[str], links: Lengths) -> csr_array:
    number = {node: index for index, node in enumerate(nodes)}
    ends = np.array([(number[a], number[b]) for a, b in links], np.int32).reshape(-1, 2)
    return Graph(len(nodes), ends[:, 0], ends[:, 1], np.array(list(links.values()), float)).matrix
