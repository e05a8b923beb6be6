"""Service chains on a problem's network, for the algorithms that build a forest from them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sofbed.errors import InputError
from sofbed.forest.assemble import assemble
from sofbed.forest.conflicts import Walks
from sofbed.forest.graph import Edge, Floats, Ints, numbered, path_back
from sofbed.forest.model import Forest, Problem
from sofbed.forest.strolls import cheapest_chains

_MOST_DISTANCES = 60_000_000  # 0.7 GB


class ServiceChain(NamedTuple):
    cost: float
    source: int
    vms: tuple[int, ...]

    @property
    def end(self) -> int:
        return self.vms[-1] if self.vms else self.source


class Chains:
    """Nodes are numbered here. The only searches of the network are one from each VM."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        whole, number = numbered(problem)
        self.sources = [number[source] for source in problem.sources]
        self.destinations = [number[destination] for destination in problem.destinations]
        self.setup = {number[vm]: cost for vm, cost in problem.vms.items() if problem.chain_length}
        self.graph = whole.trimmed([*self.sources, *self.destinations, *self.setup])
        self.ratio = 1.0  # no chain so far has cost more than this many times the cheapest
        if len(self.setup) * self.graph.size > _MOST_DISTANCES:
            raise InputError(
                f"too many VMs: a network of {self.graph.size} nodes may have "
                f"{_MOST_DISTANCES // self.graph.size}, since each keeps its distance to every node"
            )
        self._searches: dict[int, tuple[Floats, Ints]] = {}
        self._search(list(self.setup))

    def _search(self, origins: list[int]) -> None:
        if origins := [origin for origin in origins if origin not in self._searches]:
            rows = dijkstra(self.graph.matrix, indices=origins, return_predecessors=True)
            self._searches.update(zip(origins, zip(*rows, strict=True), strict=True))

    def distance(self, end: int) -> Floats:
        """From where a chain ends, which is a source if chains are empty."""
        self._search([end])
        return self._searches[end][0]

    def cheapest(self, sources: list[int], taken: Collection[int] = ()) -> dict[int, ServiceChain]:
        """By the node that it ends at, the cheapest chain from any of the sources on free VMs."""
        if not self.problem.chain_length:
            return {source: ServiceChain(0.0, source, ()) for source in sources}
        vms = [vm for vm in self.setup if vm not in taken]
        if not vms:
            return {}
        rows, others = [self.distance(vm) for vm in vms], np.array(vms)
        to_sources = np.array([row[sources] for row in rows])
        strolls = cheapest_chains(
            entry=to_sources.min(axis=1),
            between=np.array([row[others] for row in rows]),
            setup=np.array([self.setup[vm] for vm in vms], float),
            length=self.problem.chain_length,
        )
        self.ratio = max(self.ratio, strolls.ratio)
        nearest = to_sources.argmin(axis=1)
        return {
            vms[last]: ServiceChain(cost, sources[nearest[own[0]]], tuple(vms[vm] for vm in own))
            for last, (cost, own, _) in strolls.chains.items()
        }

    def path(self, end: int, node: int) -> list[Edge]:
        self._search([end])
        return list(path_back(self._searches[end][1], node))

    def forest(self, chains: Sequence[ServiceChain], last_stage: Iterable[Edge]) -> Forest:
        """The chains, with their conflicts resolved, and the edges that lead on from their ends."""
        walks, names = Walks(), self.problem.nodes
        for chain in chains:
            walks.add(chain.source, chain.vms)
        edges: list[list[Edge]] = [[] for _ in range(self.problem.chain_length)]
        edges.append(list(last_stage))
        for start, vm, stage in walks.legs():
            edges[stage] += self.path(vm, start)
        vnfs = [(names[vm], stage) for vm, stage in walks.vnfs().items()]
        problem = self.problem
        if not problem.chain_length:  # so that a tree stays one where it passes another source
            problem = replace(problem, sources=tuple(names[chain.source] for chain in chains))
        return assemble(problem, vnfs, [[(names[a], names[b]) for a, b in e] for e in edges])

    def notes(self, chain_weight: float) -> tuple[str, ...]:
        """What to tell of a guarantee that is 2 + `chain_weight` times r, for chains within r."""
        if self.ratio == 1:
            return ()
        return (
            "The chain is too long for an exact search. The guarantee is "
            f"{2 + chain_weight * self.ratio:.2f} times the optimum, "
            f"not the usual {2 + chain_weight:g}.",
        )
