"""Lower bounds for problems that have too many destinations for the exact search."""

import time
from collections import deque

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.search.relaxation import Relaxation
from sofbed.forest.search.segments import SegmentBounds, Segments
from sofbed.forest.search.sites import SiteForest, Sites, State
from sofbed.forest.search.subproblem import from_scratch

# Dual ascent raises a destination's share of the known cost in this many increments.
_MIN_INCREMENTS = 0.25
_MAX_INCREMENTS = 12
_SEARCH_OVERHEAD_WORK = 100_000
_SEARCH_WORK_PER_ARC = 20


def by_few_destinations(sites: Sites, known: SiteForest, max_work: float, deadline: float) -> float:
    """Return a lower bound from serving only a few destinations, which cannot cost more than all.

    Parameters: the chain must not be empty. `known` is any valid forest. The bound uses as many
    destinations as `max_work` allows. It is 0 if that is none, or if the deadline comes first.

    Guarantee: no forest costs less than the result.

    Complexity: one `Relaxation`, of at most `max_work`.
    """
    destinations = _distant_destinations(sites, known, max_work)
    if not destinations:
        return 0.0
    subproblem = from_scratch(sites, destinations)
    segments = Segments(subproblem, SegmentBounds(subproblem))
    try:
        relaxation = Relaxation(subproblem, segments, known.cost, deadline)
    except TimeoutError:
        return 0.0
    return min(known.cost, relaxation.cost)


def _distant_destinations(sites: Sites, known: SiteForest, max_work: float) -> list[State]:
    """Choose each time the destination farthest from the last VNFs and the paths chosen so far."""
    distances = sites.distances
    covered_sites = [
        child.site
        for parent, child in known.steps
        if child.stage == sites.chain_length and parent.stage < child.stage
    ]
    to_covered = np.minimum.reduce([distances.from_node(site) for site in covered_sites])
    chosen: list[State] = []
    remaining = list(sites.destinations)
    while remaining:
        farthest = max(remaining, key=lambda destination: to_covered[destination.site])
        if from_scratch(sites, [*chosen, farthest]).work > max_work:
            break
        chosen.append(farthest)
        remaining.remove(farthest)
        nearest = covered_sites[distances.from_node(farthest.site)[covered_sites].argmin()]
        for _, site in distances.path(farthest.site, nearest):
            covered_sites.append(site)
            np.minimum(to_covered, distances.from_node(site), out=to_covered)
    return chosen


def by_dual_ascent(sites: Sites, known_cost: float, max_work: float, deadline: float) -> float:
    """Return a lower bound by dual ascent on the network with one layer for each stage.

    Each destination in turn grows a region around itself, which every forest must enter. The
    growth is added to the bound, and subtracted from the costs of the arcs into the region. A
    site may use its cheapest VM for every VNF, which can only lower the bound.

    Parameters: `known_cost` is the cost of any valid forest, and sets the size of an increment.

    Guarantee: no forest costs less than the result, even if the work or the time runs out.

    Complexity: one shortest-path search of O(k (n + m) log n) for each increment, up to `max_work`.

    Source: Wong, Mathematical Programming 28, 1984. We raise many cuts with each search.
    """
    reversed_arcs = _reversed_layered_network(sites)
    node_count = reversed_arcs.shape[0]
    root = node_count - 1
    arc_tails = reversed_arcs.indices
    arc_heads = np.repeat(np.arange(node_count), np.diff(reversed_arcs.indptr))

    growing = deque(state.stage * sites.graph.size + state.site for state in sites.destinations)
    search_work = _SEARCH_OVERHEAD_WORK + _SEARCH_WORK_PER_ARC * reversed_arcs.nnz
    # Small increments give a better bound, but only if every destination gets enough turns.
    turns = max_work / search_work / len(growing)
    increments = np.clip(turns / 2, _MIN_INCREMENTS, _MAX_INCREMENTS)
    max_growth = known_cost / len(growing) / increments

    bound = 0.0
    work_left = max_work
    while growing and work_left > 0 and time.monotonic() < deadline:
        destination = growing.popleft()
        [distances] = dijkstra(reversed_arcs, indices=[destination], limit=max_growth)
        work_left -= search_work
        # A region stops at the root. It also stops at another growing destination, because that
        # one's region is then enough.
        growth = min(max_growth, distances[root], distances[list(growing)].min(initial=np.inf))
        np.minimum(distances, growth, out=distances)
        used_costs = np.clip(distances[arc_tails] - distances[arc_heads], 0, reversed_arcs.data)
        reversed_arcs.data -= used_costs
        bound += growth
        if growth > 0 and growth == max_growth:
            growing.append(destination)
    return float(bound)


def _reversed_layered_network(sites: Sites) -> csr_array:
    """Return the arcs of a copy of the network for each stage, as `matrix[head, tail]`.

    Site v of stage s is node s * n + v. The last node is a root with an arc to each source.
    """
    graph = sites.graph
    root = graph.size * (sites.chain_length + 1)
    vm_sites = np.array(list(sites.setup_costs), int)
    cheapest_setups = [min(setup_costs) for setup_costs in sites.setup_costs.values()]
    tails: list[ArrayLike] = [np.full(len(sites.sources), root)]
    heads: list[ArrayLike] = [sites.sources]
    costs: list[ArrayLike] = [np.zeros(len(sites.sources))]
    for stage in range(sites.chain_length + 1):
        offset = stage * graph.size
        tails += [graph.tails + offset, graph.heads + offset]
        heads += [graph.heads + offset, graph.tails + offset]
        costs += [graph.costs, graph.costs]
        if stage > 0:
            tails.append(vm_sites + offset - graph.size)
            heads.append(vm_sites + offset)
            costs.append(cheapest_setups)
    rows = np.concatenate(heads).astype(np.int32)
    columns = np.concatenate(tails).astype(np.int32)
    return csr_array((np.concatenate(costs), (rows, columns)), shape=(root + 1, root + 1))
