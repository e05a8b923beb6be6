"""An example of writing an algorithm: a function from a `Problem` to a `Forest`.

    sofbed plan examples/demo.yaml --algorithm examples/my_algorithm.py:nearest

docs/planning.md lists the fields of both classes.
"""

from itertools import pairwise

import networkx as nx

from sofbed import Arc, Forest, Problem, Vnf


def nearest(problem: Problem) -> Forest:
    """Run each VNF on the free VM that is cheapest to reach, and then take shortest paths.

    This greedy algorithm has no guarantee. It assumes that the network is connected, and takes one
    shortest-path search for each stage.
    """
    graph = nx.Graph()
    graph.add_nodes_from(problem.nodes)
    # `links` and `vms` hold the costs. Slots and source costs come as extra nodes and links.
    graph.add_weighted_edges_from((a, b, cost) for (a, b), cost in problem.links.items())
    free_vms = dict(problem.vms)
    vnfs = []
    arcs = []

    # Stage 0 of the stream leaves a source, and stage k leaves the k-th VNF.
    producers = list(problem.sources)
    for stage in range(problem.chain_length):
        distances, paths = nx.multi_source_dijkstra(graph, producers)
        vm = min(free_vms, key=lambda vm: distances[vm] + free_vms[vm])
        arcs += [Arc(a, b, stage) for a, b in pairwise(paths[vm])]
        vnfs.append(Vnf(vm, stage + 1))
        del free_vms[vm]  # a VM runs only one VNF
        producers = [vm]

    # Paths to different destinations share links. A forest must list each arc only once.
    _, paths = nx.multi_source_dijkstra(graph, producers)
    for destination in problem.destinations:
        for a, b in pairwise(paths[destination]):
            arc = Arc(a, b, problem.chain_length)
            if arc not in arcs:
                arcs.append(arc)

    # sofbed checks the forest and computes its cost. You may also give `notes` and a `lower_bound`.
    return Forest(vnfs=tuple(vnfs), links=tuple(arcs))
