"""Build a valid forest from placed VNFs and candidate links, which may overlap or be unneeded."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from sofbed.forest.model import Arc, Forest, LinkEnds, Problem, Vnf


def assemble(
    problem: Problem, vnfs: Collection[Vnf], links_by_stage: Sequence[Iterable[LinkEnds]]
) -> Forest:
    """Give each node one parent for each stage, and drop whatever no destination needs.

    The VNFs and links must be enough to serve every destination. Links may be given in either
    direction. The result uses only those VNFs and links, so it costs no more than they do.
    """
    used_vnfs: list[Vnf] = []
    arcs: list[Arc] = []
    # Go from the last stage to the first. The VMs that produce one stage consume the one before.
    consumers = set(problem.destinations)
    for stage in range(problem.chain_length, -1, -1):
        if stage == 0:
            producers = list(problem.sources)
        else:
            producers = [vnf.vm for vnf in vnfs if vnf.stage == stage]
        parents = _spanning_forest(problem, producers, links_by_stage[stage])
        needed = set(consumers)
        for node, parent in reversed(parents.items()):
            if node in needed and parent is not None:
                needed.add(parent)
                arcs.append(Arc(parent, node, stage))
        consumers = needed.intersection(producers)
        if stage > 0:
            used_vnfs += [Vnf(vm, stage) for vm in sorted(consumers, reverse=True)]
    return Forest(tuple(reversed(used_vnfs)), tuple(reversed(arcs)))


def _spanning_forest(
    problem: Problem, roots: list[str], links: Iterable[LinkEnds]
) -> dict[str, str | None]:
    """Return each node's parent, by Prim's algorithm from all roots at once.

    A root's parent is None. In the result, a parent comes before its children.
    """
    outgoing = defaultdict(list)  # heap items: the link's cost, its far end and its near end
    for a, b in links:
        cost = problem.link_cost(a, b)
        outgoing[a].append((cost, b, a))
        outgoing[b].append((cost, a, b))
    parents: dict[str, str | None] = dict.fromkeys(roots)
    frontier = sorted(link for root in roots for link in outgoing[root])
    while frontier:
        _, node, parent = heapq.heappop(frontier)
        if node not in parents:
            parents[node] = parent
            for link in outgoing[node]:
                heapq.heappush(frontier, link)
    return parents
