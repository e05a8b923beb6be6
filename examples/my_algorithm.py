"""Your own algorithm: a function from a `Problem` to a `Forest`.

    sofbed plan examples/demo.yaml --algorithm examples/my_algorithm.py:nearest

This one walks from a source to the nearest free VM for each VNF in turn, and then along shortest
paths to the viewers. It assumes that the network is connected.
"""

from itertools import pairwise

import networkx as nx

from sofbed import Arc, Forest, Problem, Vnf


def nearest(problem: Problem) -> Forest:
    graph = nx.Graph()
    graph.add_nodes_from(problem.nodes)
    # `links` and `vms` hold the costs. Slots and source costs come as extra nodes and links.
    graph.add_weighted_edges_from((a, b, cost) for (a, b), cost in problem.links.items())
    here, free = list(problem.sources), dict(problem.vms)
    vnfs, arcs = [], []

    # Stage 0 leaves a source, and stage k leaves the k-th VNF.
    for stage in range(problem.chain_length):
        distance, path = nx.multi_source_dijkstra(graph, here)
        vm = min(free, key=lambda vm: distance[vm] + free[vm])
        arcs += [Arc(a, b, stage) for a, b in pairwise(path[vm])]
        vnfs.append(Vnf(vm, stage + 1))
        del free[vm]  # a VM runs one VNF
        here = [vm]

    # List each arc once: a stage may reach a node in one way only.
    _, path = nx.multi_source_dijkstra(graph, here)
    hops = dict.fromkeys(hop for viewer in problem.destinations for hop in pairwise(path[viewer]))
    arcs += [Arc(a, b, problem.chain_length) for a, b in hops]

    # sofbed checks the forest and adds up its cost. You may also give `notes` and a `lower_bound`.
    return Forest(vnfs=tuple(vnfs), links=tuple(arcs))
