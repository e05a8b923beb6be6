"""Splits a problem into domains, and gives each controller its share."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import numbered
from sofbed.forest.model import Problem

DEFAULT_COUNT = 3
MAX_DOMAINS = 16  # each pair of controllers has a socket


class Share(NamedTuple):
    """All that one controller is told. Nodes go by their numbers, which break ties."""

    nodes: list[int]
    links: list[tuple[int, int, float]]  # those with an end in the domain
    beyond: list[tuple[int, int]]  # the far end of each border link, and its domain
    vms: list[tuple[int, float]]
    sources: list[int]
    destinations: list[int]
    chain_length: int
    leader: int


def partition(problem: Problem, count: int) -> dict[str, str]:
    """Each node's domain. They grow by turns, a node at a time, from nodes that lie far apart."""
    graph, _ = numbered(problem)
    matrix, seeds = graph.matrix, [0]
    for round_ in range(min(count, graph.size)):
        hops = dijkstra(matrix, indices=seeds, min_only=True, unweighted=True)
        seeds = [*seeds[:round_], int(np.argmax(hops))]
    home: dict[int, int] = {seed: domain for domain, seed in enumerate(seeds)}
    growing = [(1, domain, [seed]) for seed, domain in home.items()]
    while growing:
        size, domain, queue = heapq.heappop(growing)
        while queue:
            near = matrix.indices[matrix.indptr[queue[0]] : matrix.indptr[queue[0] + 1]].tolist()
            if (node := next((own for own in near if own not in home), None)) is not None:
                home[node] = domain
                heapq.heappush(growing, (size + 1, domain, [*queue, node]))
                break
            queue.pop(0)
    return {name: str(home.get(node, 0) + 1) for node, name in enumerate(problem.nodes)}


def completed(problem: Problem, domains: Mapping[str, str]) -> dict[str, str]:
    """A node that was added behind one link, such as an attached VM, is in its neighbour's."""
    found = dict(domains)
    for a, b in problem.links:
        if (a in found) != (b in found):
            found[a] = found[b] = found.get(a) or found[b]
    return found


def shares(problem: Problem, domains: Mapping[str, str]) -> dict[str, Share]:
    """By the domains' names. The request comes to the first destination's controller."""
    index = {name: n for n, name in enumerate(dict.fromkeys(domains.values()))}
    number = {node: n for n, node in enumerate(problem.nodes)}
    links, beyond = defaultdict(list), defaultdict[str, dict[int, int]](dict)
    for (a, b), cost in problem.links.items():
        for name in {domains[a], domains[b]}:
            links[name].append((number[a], number[b], cost))
            beyond[name] |= {number[n]: index[domains[n]] for n in (a, b) if domains[n] != name}
    return {
        name: Share(
            [number[node] for node in problem.nodes if domains[node] == name],
            links[name],
            list(beyond[name].items()),
            [(number[vm], cost) for vm, cost in problem.vms.items() if domains[vm] == name],
            [number[node] for node in problem.sources if domains[node] == name],
            [number[node] for node in problem.destinations if domains[node] == name],
            problem.chain_length,
            index[domains[problem.destinations[0]]],
        )
        for name in index
    }
