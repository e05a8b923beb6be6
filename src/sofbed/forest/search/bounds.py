"""Lower bounds for problems with too many destinations for the exact search."""

import time
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.search.job import whole
from sofbed.forest.search.runs import Floors, Runs
from sofbed.forest.search.sites import Sites, State, Tree
from sofbed.forest.search.subsets import Relaxation

_STRIDES = 12  # for a destination's share of the cost


def by_few_destinations(sites: Sites, known: Tree, work: float, deadline: float) -> float:
    """Serving some destinations costs no more than serving all.

    Take the farthest from the known forest's last VNFs, and from the ways to those already taken.
    """
    chosen: list[State] = []
    rest, row = list(sites.destinations), sites.distances.row
    reached = [after[1] for before, after in known.steps if before[0] < after[0] == sites.length]
    away = np.minimum.reduce([row(site) for site in reached])
    while rest and whole(sites, [*chosen, rest[0]]).work <= work:
        chosen.append(farthest := max(rest, key=lambda state: away[state[1]]))
        rest.remove(farthest)
        nearest = reached[row(farthest[1])[reached].argmin()]
        for _, site in sites.distances.path(farthest[1], nearest):
            reached.append(site)
            away = np.minimum(away, row(site))
    if not chosen:
        return 0.0
    job = whole(sites, chosen)
    try:
        runs = Runs(job, Floors(job), job.setups)
        return min(known.cost, Relaxation(job, runs, known.cost, deadline).cost)
    except TimeoutError:
        return 0.0


def by_dual_ascent(sites: Sites, known: float, work: float, deadline: float) -> float:
    """Wong's dual ascent (Mathematical Programming 28, 1984), a whole search at a time.

    Every destination grows a moat, which any forest must cross, out of the costs that other moats
    have left. It holds at any moment. It lets a site use its cheapest VM for every VNF.
    """
    size, graph = sites.graph.size, sites.graph
    root = size * (sites.length + 1)
    at = np.array(list(sites.setups), int)
    setup = [costs[0] for costs in sites.setups.values()]
    arcs: list[tuple[Any, Any, Any]] = [
        (np.full(len(sites.sources), root), sites.sources, np.zeros(len(sites.sources)))
    ]
    for start in range(0, root, size):
        a, b = graph.tails + start, graph.heads + start
        arcs += [(a, b, graph.costs), (b, a, graph.costs)]
        arcs += [(at + start - size, at + start, setup)] if start else []
    tails, heads, costs = (np.concatenate(column) for column in zip(*arcs, strict=True))
    ends = heads.astype(np.int32), tails.astype(np.int32)
    backwards = csr_array((costs, ends), (root + 1, root + 1))
    heads = np.repeat(np.arange(root + 1), np.diff(backwards.indptr))

    active = [stage * size + site for stage, site in sites.destinations]
    step_work = 100_000 + 20 * backwards.nnz
    # Short strides give a better bound, but only if every destination gets its turns.
    strides = np.clip(work / step_work / len(active) / 2, 0.25, _STRIDES)
    bound, stride = 0.0, known / len(active) / strides
    while active and work > 0 and time.monotonic() < deadline:
        node = active.pop(0)
        away = dijkstra(backwards, indices=[node], limit=stride)[0]
        work -= step_work
        # A moat that has reached another destination needs only that one to go on.
        width = min(stride, away[root], away[active].min(initial=np.inf))
        np.minimum(away, width, out=away)
        used = np.clip(away[backwards.indices] - away[heads], 0, backwards.data)
        backwards.data -= used
        bound += width
        if width == stride > 0:
            active.append(node)
    return float(bound)
