"""Shrink a problem by merging the nodes that zero-cost links join into numbered sites."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sofbed.forest.assemble import assemble
from sofbed.forest.graph import Edge, Graph, numbered_graph
from sofbed.forest.model import Forest, LinkEnds, Problem, Vnf
from sofbed.forest.search.distances import Distances


class State(NamedTuple):
    """One stage of the stream, present at one site."""

    stage: int
    site: int


# Either a link, which joins two sites at one stage and may be given in either direction, or a VNF,
# which leads from a stage to the next at one site.
Step = tuple[State, State]


@dataclass(frozen=True)
class SiteForest:
    """A forest on sites, whose VNFs run on each site's cheapest VMs.

    If a site has too few VMs for its VNFs, the cost is infinite.
    """

    parents: dict[State, State | None]  # None at a source; a parent comes before its children
    cost: float

    @property
    def steps(self) -> list[Step]:
        """Return each link and VNF, directed from parent to child."""
        return [(parent, state) for state, parent in self.parents.items() if parent is not None]


def vnf_sites(steps: Iterable[Step]) -> list[int]:
    """Return the site of each step that is a VNF."""
    return [start.site for start, end in steps if start.site == end.site]


class _SiteLink(NamedTuple):
    """The cheapest of the problem's links between two sites."""

    cost: float
    ends: LinkEnds


class Sites:
    """A problem on sites, with conversions between its forests and those of the real network."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.chain_length = problem.chain_length
        site_count, self._site_of = _merge_nodes(problem)

        self._inner_links: dict[int, list[LinkEnds]] = defaultdict(list)  # the zero-cost ones
        self._links: dict[Edge, _SiteLink] = {}
        for (node_a, node_b), cost in problem.links.items():
            a = self._site_of[node_a]
            b = self._site_of[node_b]
            if cost == 0:
                self._inner_links[a].append((node_a, node_b))
            elif a != b:
                edge = _lower_first(a, b)
                if edge not in self._links or cost < self._links[edge].cost:
                    self._links[edge] = _SiteLink(cost, (node_a, node_b))
        tails, heads = np.array(list(self._links), np.int32).reshape(-1, 2).T
        costs = np.array([link.cost for link in self._links.values()], float)
        self.graph = Graph(site_count, tails, heads, costs)
        self.distances = Distances(self.graph)

        self.sources = sorted({self._site_of[source] for source in problem.sources})
        destination_sites = sorted({self._site_of[node] for node in problem.destinations})
        self.destinations = [State(self.chain_length, site) for site in destination_sites]

        # A site never runs the same VNF twice, so only its `chain_length` cheapest VMs matter.
        self._vms: dict[int, list[str]] = defaultdict(list)
        for vm in sorted(problem.vms, key=lambda vm: problem.vms[vm]):
            vms_at_site = self._vms[self._site_of[vm]]
            if len(vms_at_site) < self.chain_length:
                vms_at_site.append(vm)
        # For each site that has VMs, their setup costs in increasing order.
        self.setup_costs = {
            site: [problem.vms[vm] for vm in vms] for site, vms in self._vms.items() if vms
        }

    def cost(self, steps: Iterable[Step]) -> float:
        """Return the cost of the steps, which is infinite if a site has too few VMs for them."""
        costs = []
        vnf_counts: Counter[int] = Counter()
        for start, end in steps:
            if start.site == end.site:
                vnf_counts[start.site] += 1
            else:
                costs.append(self._links[_lower_first(start.site, end.site)].cost)
        for site, vnf_count in vnf_counts.items():
            if vnf_count > len(self.setup_costs[site]):
                return math.inf
            costs += self.setup_costs[site][:vnf_count]
        return math.fsum(costs)

    def from_steps(self, steps: Iterable[Step]) -> SiteForest:
        """Return a forest of only the steps that the destinations need. All must be served."""
        successors = defaultdict(list)
        for start, end in steps:
            successors[start].append(end)
            if start.stage == end.stage:
                successors[end].append(start)

        queue = [State(0, site) for site in self.sources]
        parents: dict[State, State | None] = dict.fromkeys(queue)
        for state in queue:  # breadth-first: the list grows during the loop
            for successor in successors[state]:
                if successor not in parents:
                    parents[successor] = state
                    queue.append(successor)

        needed: set[State | None] = set(self.destinations)
        for state in reversed(queue):
            if state in needed:
                needed.add(parents[state])
        parents = {state: parent for state, parent in parents.items() if state in needed}
        used_steps = [(parent, state) for state, parent in parents.items() if parent is not None]
        return SiteForest(parents, self.cost(used_steps))

    def from_forest(self, forest: Forest) -> SiteForest:
        """Return a valid forest of the real network as a forest on sites."""
        site_of = self._site_of
        steps = []
        for tail, head, stage in forest.links:
            steps.append((State(stage, site_of[tail]), State(stage, site_of[head])))
        for vm, stage in forest.vnfs:
            steps.append((State(stage - 1, site_of[vm]), State(stage, site_of[vm])))
        return self.from_steps(steps)

    def to_forest(self, site_forest: SiteForest) -> Forest:
        """Return a forest on sites, of finite cost, as a forest of the real network."""
        unused_vms = {site: iter(vms) for site, vms in self._vms.items()}
        vnfs = []
        links_by_stage: list[list[LinkEnds]] = [[] for _ in range(self.chain_length + 1)]
        for state, parent in site_forest.parents.items():
            links_by_stage[state.stage] += self._inner_links[state.site]
            if parent is None:
                continue
            if parent.stage < state.stage:
                vnfs.append(Vnf(next(unused_vms[state.site]), state.stage))
            else:
                link = self._links[_lower_first(state.site, parent.site)]
                links_by_stage[state.stage].append(link.ends)
        return assemble(self._problem, vnfs, links_by_stage)


def _merge_nodes(problem: Problem) -> tuple[int, dict[str, int]]:
    """Return the number of sites, and each node's site."""
    graph, _ = numbered_graph(problem)
    zero_cost = graph.with_edges(graph.costs == 0)
    ones = np.ones(len(zero_cost.costs), bool)
    adjacency = coo_array((ones, (zero_cost.tails, zero_cost.heads)), (graph.size, graph.size))
    site_count, labels = connected_components(adjacency, directed=False)
    return site_count, dict(zip(problem.nodes, labels.tolist(), strict=True))


def _lower_first(a: int, b: int) -> Edge:
    return (a, b) if a < b else (b, a)
