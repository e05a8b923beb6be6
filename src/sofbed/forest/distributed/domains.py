"""Split a problem into domains, and give each controller the view of its domain."""

import heapq
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sofbed.forest.graph import Graph, numbered_graph
from sofbed.forest.model import Problem

DEFAULT_COUNT = 3
MAX_DOMAINS = 16  # each pair of controllers needs a socket pair


class DomainView(NamedTuple):
    """All that one controller knows of the problem.

    Nodes and domains are given by their numbers. Node numbers also break ties.
    """

    nodes: list[int]
    links: list[tuple[int, int, float]]  # the ends and cost of each link that touches the domain
    remote_nodes: list[tuple[int, int]]  # the far end of each border link, and its domain
    vms: list[tuple[int, float]]  # each VM and its setup cost
    sources: list[int]
    destinations: list[int]
    chain_length: int
    leader: int  # the domain whose controller puts the forest together


def partition(problem: Problem, count: int) -> dict[str, str]:
    """Split the network into at most `count` domains, and return each node's: "1", "2" and so on.

    The domains start at nodes that are far apart. Then the smallest one that can still grow takes
    one more node, in breadth-first order. Nodes that no domain reaches are put in the first.
    """
    graph, _ = numbered_graph(problem)
    seeds = _distant_nodes(graph, min(count, graph.size))
    domain_of = {seed: domain for domain, seed in enumerate(seeds)}
    queues = {domain: deque([seed]) for seed, domain in domain_of.items()}
    smallest_first = [(1, domain) for domain in queues]
    while smallest_first:
        size, domain = heapq.heappop(smallest_first)
        node = _next_unassigned(graph, queues[domain], domain_of)
        if node is not None:
            domain_of[node] = domain
            queues[domain].append(node)
            heapq.heappush(smallest_first, (size + 1, domain))
    return {name: str(domain_of.get(node, 0) + 1) for node, name in enumerate(problem.nodes)}


def _distant_nodes(graph: Graph, count: int) -> list[int]:
    """Return the node most hops from node 0, and then each time the node farthest from those."""
    from scipy.sparse.csgraph import dijkstra  # slow to import, and most experiments never need it

    chosen: list[int] = []
    while len(chosen) < count:
        hops = dijkstra(graph.matrix, indices=chosen or [0], min_only=True, unweighted=True)
        chosen.append(int(np.argmax(hops)))
    return chosen


def _next_unassigned(graph: Graph, queue: deque[int], domain_of: dict[int, int]) -> int | None:
    """Return the first neighbour of a queued node that has no domain. Finished nodes are popped."""
    matrix = graph.matrix
    while queue:
        node = queue[0]
        row = slice(matrix.indptr[node], matrix.indptr[node + 1])
        neighbours: list[int] = matrix.indices[row].tolist()
        for neighbour in neighbours:
            if neighbour not in domain_of:
                return neighbour
        queue.popleft()
    return None


def completed(problem: Problem, domains: Mapping[str, str]) -> dict[str, str]:
    """Return `domains` with each added node, such as an attached VM, in its neighbour's domain."""
    domain_of = dict(domains)
    for a, b in problem.links:
        if a in domain_of and b not in domain_of:
            domain_of[b] = domain_of[a]
        elif b in domain_of and a not in domain_of:
            domain_of[a] = domain_of[b]
    return domain_of


def domain_views(problem: Problem, domain_of: Mapping[str, str]) -> dict[str, DomainView]:
    """Return each domain's view, by its name. The first destination's domain is the leader."""
    domain_number = {name: index for index, name in enumerate(dict.fromkeys(domain_of.values()))}
    node_number = {node: index for index, node in enumerate(problem.nodes)}
    links = defaultdict(list)
    remote_nodes: dict[str, dict[int, int]] = defaultdict(dict)
    for (a, b), cost in problem.links.items():
        link = (node_number[a], node_number[b], cost)
        links[domain_of[a]].append(link)
        if domain_of[a] != domain_of[b]:
            links[domain_of[b]].append(link)
            remote_nodes[domain_of[a]][node_number[b]] = domain_number[domain_of[b]]
            remote_nodes[domain_of[b]][node_number[a]] = domain_number[domain_of[a]]

    def numbers_in(domain: str, nodes: tuple[str, ...]) -> list[int]:
        return [node_number[node] for node in nodes if domain_of[node] == domain]

    views = {}
    for domain in domain_number:
        vms = [vm for vm in problem.vms if domain_of[vm] == domain]
        views[domain] = DomainView(
            nodes=numbers_in(domain, problem.nodes),
            links=links[domain],
            remote_nodes=list(remote_nodes[domain].items()),
            vms=[(node_number[vm], problem.vms[vm]) for vm in vms],
            sources=numbers_in(domain, problem.sources),
            destinations=numbers_in(domain, problem.destinations),
            chain_length=problem.chain_length,
            leader=domain_number[domain_of[problem.destinations[0]]],
        )
    return views
