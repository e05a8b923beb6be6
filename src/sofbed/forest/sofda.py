"""SOFDA: Kuo et al., Service Overlay Forest Embedding for Software-Defined Cloud Networks."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.assemble import assemble
from sofbed.forest.conflicts import Walks
from sofbed.forest.graph import Edge, Graph, numbered, path_back
from sofbed.forest.model import Forest, Problem
from sofbed.forest.steiner import steiner_tree
from sofbed.forest.strolls import cheapest_chains


def sofda(problem: Problem) -> Forest:
    """A forest that costs at most 4 times the optimum, for a problem that has a solution.

    With chains within a factor r of the cheapest and a 2-approximate Steiner tree, the paper's
    proof gives 2(r + 1). Our chains are exact unless the forest's notes say otherwise.
    """
    graph, number = numbered(problem)
    sources = [number[source] for source in problem.sources]
    destinations = [number[destination] for destination in problem.destinations]

    def named(edges: Iterable[Edge]) -> list[tuple[str, str]]:
        return [(problem.nodes[a], problem.nodes[b]) for a, b in edges]

    if not problem.chain_length:
        _, tree = _auxiliary_tree(graph, dict.fromkeys(sources, 0.0), destinations)
        return assemble(problem, {}, [named(tree)])

    vms = [number[vm] for vm in problem.vms]
    row = {vm: index for index, vm in enumerate(vms)}
    distance, predecessors = dijkstra(graph.matrix, indices=vms, return_predecessors=True)
    strolls = cheapest_chains(
        entry=distance[:, sources].min(axis=1),
        between=distance[:, vms],
        setup=np.array(list(problem.vms.values()), float),
        length=problem.chain_length,
    )
    chain_costs = {vms[last]: chain.cost for last, chain in strolls.chains.items()}
    last_vms, tree = _auxiliary_tree(graph, chain_costs, destinations)

    walks = Walks()
    for last in last_vms:
        chain = strolls.chains[row[last]].vms
        walks.add(sources[distance[chain[0], sources].argmin()], [vms[vm] for vm in chain])
    links: list[list[Edge]] = [[] for _ in range(problem.chain_length)] + [tree]
    for start, vm, stage in walks.legs():
        links[stage] += path_back(predecessors[row[vm]], start)

    vnfs = {problem.nodes[vm]: stage for vm, stage in walks.vnfs().items()}
    forest = assemble(problem, vnfs, [named(edges) for edges in links])
    if strolls.ratio == 1:
        return forest
    note = (
        "The chain is too long for an exact search. This forest costs at most "
        f"{2 * (strolls.ratio + 1):.2f} times the optimum, not the usual 4."
    )
    return replace(forest, notes=(note,))


def _auxiliary_tree(
    graph: Graph, chain_costs: dict[int, float], destinations: list[int]
) -> tuple[list[int], list[Edge]]:
    """The chains' ends that the auxiliary graph's Steiner tree uses, and its real edges.

    The paper joins a virtual source to copies of the sources, those to copies of the VMs by the
    chains, and each copy to its VM. All but the chains are free, so we contract them: what is left
    is one edge from the virtual source to each VM, at the cost of the cheapest chain to it.
    """
    root = graph.size
    tree = steiner_tree(graph.with_root(chain_costs), [root, *destinations])
    return [b for a, b in tree if a == root], [(a, b) for a, b in tree if a != root]
