"""A problem in its smallest form: nodes that free links join are one numbered site."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sofbed.forest.assemble import assemble
from sofbed.forest.graph import Graph, numbered
from sofbed.forest.model import Forest, Problem
from sofbed.forest.search.distances import Distances

State = tuple[int, int]  # a stage at a site
Step = tuple[State, State]  # across a link in either direction, or up a stage through a VNF


@dataclass(frozen=True)
class Tree:
    """A forest on sites. VNFs run on a site's cheapest VMs; with too few, `cost` is infinite."""

    parent: dict[State, State | None]  # parents first; None at a source
    cost: float

    @property
    def steps(self) -> list[Step]:
        return [(parent, state) for state, parent in self.parent.items() if parent]


class Sites:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        whole, _ = numbered(problem)
        free = whole.costs == 0
        joined = coo_array(
            (free[free], (whole.tails[free], whole.heads[free])), (whole.size, whole.size)
        )
        count, labels = connected_components(joined, directed=False)
        site = self._site = dict(zip(problem.nodes, labels.tolist(), strict=True))
        self._free: dict[int, list[tuple[str, str]]] = defaultdict(list)
        self._links: dict[tuple[int, int], tuple[float, tuple[str, str]]] = {}
        for ends, cost in problem.links.items():
            a, b = site[ends[0]], site[ends[1]]
            if not cost:
                self._free[a].append(ends)
            elif a != b and cost < self._links.get(key := (min(a, b), max(a, b)), (math.inf,))[0]:
                self._links[key] = cost, ends
        tails, heads = np.array(list(self._links), np.int32).reshape(-1, 2).T
        costs = np.array([cost for cost, _ in self._links.values()], float)
        self.graph = Graph(count, tails, heads, costs)
        self.distances = Distances(self.graph)
        self.length = problem.chain_length
        self.sources = sorted({site[source] for source in problem.sources})
        self.destinations = sorted({(self.length, site[node]) for node in problem.destinations})
        # A site never runs one VNF twice, so only its `length` cheapest VMs matter.
        self._vms: dict[int, list[str]] = defaultdict(list)
        for vm in sorted(problem.vms, key=problem.vms.__getitem__):
            if len(self._vms[site[vm]]) < self.length:
                self._vms[site[vm]].append(vm)
        self.setups = {at: [problem.vms[vm] for vm in vms] for at, vms in self._vms.items() if vms}

    def cost(self, steps: Iterable[Step]) -> float:
        costs, running = [], Counter[int]()
        for (_, a), (_, b) in steps:
            if a == b:
                running[a] += 1
            else:
                costs.append(self._links[(a, b) if a < b else (b, a)][0])
        for site, count in running.items():
            costs += self.setups[site][:count] if count <= len(self.setups[site]) else [math.inf]
        return math.fsum(costs)

    def tree(self, steps: Iterable[Step]) -> Tree:
        """What the destinations need of steps that serve them all."""
        onward = defaultdict(list)
        for a, b in steps:
            onward[a].append(b)
            if a[0] == b[0]:
                onward[b].append(a)
        parent: dict[State, State | None] = dict.fromkeys((0, site) for site in self.sources)
        reached = list(parent)
        for state in reached:
            for after in onward[state]:
                if after not in parent:
                    parent[after] = state
                    reached.append(after)
        needed: set[State | None] = set(self.destinations)
        for state in reversed(reached):
            if state in needed:
                needed.add(parent[state])
        kept = {state: parent[state] for state in reached if state in needed}
        return Tree(kept, self.cost((before, state) for state, before in kept.items() if before))

    def tree_of(self, forest: Forest) -> Tree:
        site = self._site
        steps = [((k, site[a]), (k, site[b])) for a, b, k in forest.links]
        return self.tree(steps + [((k - 1, site[vm]), (k, site[vm])) for vm, k in forest.vnfs])

    def forest_of(self, tree: Tree) -> Forest:
        idle = {site: iter(vms) for site, vms in self._vms.items()}
        vnfs = []
        links: list[list[tuple[str, str]]] = [[] for _ in range(self.length + 1)]
        for (stage, site), parent in tree.parent.items():
            links[stage] += self._free[site]
            if parent and parent[0] < stage:
                vnfs.append((next(idle[site]), stage))
            elif parent:
                links[stage].append(self._links[min(site, parent[1]), max(site, parent[1])][1])
        return assemble(self._problem, vnfs, links)
