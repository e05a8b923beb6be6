"""Compute where a map places each node. A layout is an array with a row (x, y) for each node."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import Floats, Graph
from sofbed.topologies.network import Position

LinkLengths = Mapping[tuple[str, str], float]
TINY = 1e-9  # added to a distance, so that it can be divided by
_AVERAGING_ROUNDS = 100
_GOLDEN_ANGLE = 2.4  # radians
_STRESS_ROUNDS = 150
_STRESS_UP_TO = 1000  # nodes. A round's time grows with their square
_PIVOTS_OF_LARGE_NETWORK = 60


def geographic_layout(
    nodes: Sequence[str], links: LinkLengths, positions: Mapping[str, Position]
) -> Floats:
    """Place each node at its position. Nodes without one go among their neighbours."""
    adjacency = _adjacency_matrix(nodes, links)
    unplaced = np.array([node not in positions for node in nodes])
    points = np.array([positions.get(node, (0, 0)) for node in nodes], float)
    points[unplaced] = points[~unplaced].mean(axis=0)
    degree = adjacency.sum(axis=1)
    movable = unplaced & (degree > 0)
    for _ in range(_AVERAGING_ROUNDS):
        points[movable] = (adjacency @ points)[movable] / degree[movable, None]
    # Nodes with the same neighbours are now at one point, so each moves a little in its direction.
    angles = _GOLDEN_ANGLE * np.arange(unplaced.sum())
    points[unplaced] += 0.02 * _extent(points) * np.column_stack([np.cos(angles), np.sin(angles)])
    return points


def is_crowded(points: Floats) -> bool:
    """Return whether many of the nodes' names would be written over each other."""
    closest_readable = 0.03 * _extent(points)
    close_pairs = sum(math.dist(a, b) < closest_readable for a, b in combinations(points, 2))
    return close_pairs > len(points) / 4


def distance_layout(
    nodes: Sequence[str], links: LinkLengths, positions: Mapping[str, Position]
) -> Floats:
    """Place the nodes so that distances on the map follow shortest-path distances.

    The result is the same every time, and is turned to match any geographic positions. For n nodes
    it takes O(n^3) time up to 1,000 nodes. Beyond that it takes only 60 shortest-path searches.
    """
    node_count = len(nodes)
    pivot_count = node_count if node_count <= _STRESS_UP_TO else _PIVOTS_OF_LARGE_NETWORK
    pivots = np.linspace(0, node_count - 1, pivot_count).astype(int)
    distances = dijkstra(_adjacency_matrix(nodes, links), indices=pivots)
    # Parts of the network that are not connected are placed side by side.
    distances[np.isinf(distances)] = 0.7 * distances[np.isfinite(distances)].max() + 2
    points = _classical_scaling(distances)
    points += np.random.RandomState(0).normal(0, 0.2, points.shape)  # separates equivalent nodes
    if 1 < node_count <= _STRESS_UP_TO:
        points = _minimise_stress(points, distances)
    points -= points.mean(axis=0)
    return points @ _rotation(nodes, points, positions)


def _classical_scaling(distances: Floats) -> Floats:
    """Return a first layout, from the distances of each pivot (rows) to each node (columns)."""
    node_count = distances.shape[1]
    squared = distances**2
    centred = squared - squared.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, _, right_singular_vectors = np.linalg.svd(centred, full_matrices=False)
    main_axes = right_singular_vectors[:2].T  # a single node has only one
    points = np.zeros((node_count, 2))
    points[:, : main_axes.shape[1]] = main_axes * distances.std() * node_count**0.5
    return points


def _minimise_stress(points: Floats, distances: Floats) -> Floats:
    """Improve a layout by stress majorization (Gansner, Koren and North, Graph Drawing 2004)."""
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    inverse = np.linalg.inv(laplacian + 1 / len(points))
    for _ in range(_STRESS_ROUNDS):
        x, y = points.T
        pull = weights * distances / (np.hypot(x[:, None] - x, y[:, None] - y) + TINY)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _rotation(nodes: Sequence[str], points: Floats, positions: Mapping[str, Position]) -> Floats:
    """Return the matrix that turns a layout to match geography, or else to be wider than high."""
    placed = [index for index, node in enumerate(nodes) if node in positions]
    rotation: Floats
    if len(placed) < 3:
        rotation, _, _ = np.linalg.svd(points.T @ points)
    else:
        target = np.array([positions[nodes[index]] for index in placed], float)
        rotation, _ = orthogonal_procrustes(points[placed], target - target.mean(axis=0))
    return rotation


def _extent(points: Floats) -> float:
    """Return the longer side of the box around the points."""
    return float(np.ptp(points, axis=0).max())


def _adjacency_matrix(nodes: Sequence[str], links: LinkLengths) -> csr_array:
    index_of = {node: index for index, node in enumerate(nodes)}
    first_ends = np.array([index_of[a] for a, _ in links], np.int32)
    second_ends = np.array([index_of[b] for _, b in links], np.int32)
    lengths = np.array(list(links.values()), float)
    return Graph(len(nodes), first_ends, second_ends, lengths).matrix
