"""Turns placed VNFs, and links that may overlap, into a forest."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from sofbed.forest.model import Arc, Forest, Problem, Vnf

Links = Iterable[tuple[str, str]]


def assemble(problem: Problem, vnfs: Collection[tuple[str, int]], links: Sequence[Links]) -> Forest:
    """Give each (node, stage) one parent among `links[stage]`, and drop what nobody needs.

    The result uses nothing that was not offered, so it costs no more.
    """
    placed: list[Vnf] = []
    arcs: list[Arc] = []
    consumers = set(problem.destinations)
    for stage in range(problem.chain_length, -1, -1):
        makers = [vm for vm, k in vnfs if k == stage] if stage else list(problem.sources)
        parents = _grow(problem, makers, links[stage])
        needed = set(consumers)
        for node in reversed(parents):
            if node in needed and (parent := parents[node]) is not None:
                needed.add(parent)
                arcs.append(Arc(parent, node, stage))
        consumers = needed.intersection(makers)
        if stage:
            placed += [Vnf(vm, stage) for vm in sorted(consumers, reverse=True)]
    return Forest(tuple(placed[::-1]), tuple(arcs[::-1]))


def _grow(problem: Problem, roots: list[str], links: Links) -> dict[str, str | None]:
    """Prim's algorithm from all roots at once. A parent comes before its children."""
    neighbours = defaultdict(list)
    for a, b in links:
        cost = problem.link_cost(a, b)
        neighbours[a].append((cost, b, a))
        neighbours[b].append((cost, a, b))
    parents: dict[str, str | None] = dict.fromkeys(roots)
    frontier = sorted(step for root in roots for step in neighbours[root])
    while frontier:
        _, node, parent = heapq.heappop(frontier)
        if node not in parents:
            parents[node] = parent
            for step in neighbours[node]:
                heapq.heappush(frontier, step)
    return parents
