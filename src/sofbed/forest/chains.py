"""Find service chains on a problem's network, and build a forest from the chosen ones."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sofbed.errors import InputError
from sofbed.forest.assemble import assemble
from sofbed.forest.conflicts import Walks
from sofbed.forest.graph import Edge, Floats, Ints, numbered_graph, path_back
from sofbed.forest.model import Forest, Problem, Vnf
from sofbed.forest.strolls import cheapest_strolls

_MAX_STORED_DISTANCES = 60_000_000  # 0.7 GB
_STEINER_RATIO = 2  # the guarantee of `steiner.steiner_tree`


class ServiceChain(NamedTuple):
    """A source and the VMs that run the VNFs in order, with the cost of their links and setup."""

    cost: float
    source: int
    vms: tuple[int, ...]

    @property
    def end(self) -> int:
        """Return the node that produces the last stage: the last VM, or else the source."""
        return self.vms[-1] if self.vms else self.source


class _ShortestPaths(NamedTuple):
    distances: Floats
    predecessors: Ints


class ChainFinder:
    """A finder of cheapest chains, which runs one shortest-path search from each VM and keeps it.

    All nodes are given by their numbers (see `graph.numbered_graph`).
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        full_graph, number_of = numbered_graph(problem)
        self.sources = [number_of[source] for source in problem.sources]
        self.destinations = [number_of[destination] for destination in problem.destinations]
        self.setup_costs: dict[int, float] = {}  # by VM; an empty chain needs no VMs
        if problem.chain_length > 0:
            self.setup_costs = {number_of[vm]: cost for vm, cost in problem.vms.items()}
        self.graph = full_graph.without_dead_ends(
            [*self.sources, *self.destinations, *self.setup_costs]
        )
        # No chain found so far costs more than this many times the cheapest one.
        self.chain_ratio = 1.0
        if len(self.setup_costs) * self.graph.size > _MAX_STORED_DISTANCES:
            raise InputError(
                f"too many VMs: a network of {self.graph.size} nodes may have at most "
                f"{_MAX_STORED_DISTANCES // self.graph.size}, because the distance from each VM "
                "to every node is kept in memory. List fewer under vms"
            )
        self._paths_from: dict[int, _ShortestPaths] = {}
        if self.setup_costs:
            self._search_from(list(self.setup_costs))

    def distances_from(self, end: int) -> Floats:
        """Return the distance to every node from a VM, or from a source if the chain is empty."""
        return self._shortest_paths(end).distances

    def path(self, end: int, node: int) -> list[Edge]:
        """Return the edges of a shortest path from `node` back to the chain's end `end`."""
        return list(path_back(self._shortest_paths(end).predecessors, node))

    def cheapest_chains(
        self, sources: list[int], used_vms: Collection[int] = ()
    ) -> dict[int, ServiceChain]:
        """Return, for each possible end, the cheapest chain from any of `sources` on unused VMs."""
        if self._problem.chain_length == 0:
            return {source: ServiceChain(0.0, source, ()) for source in sources}
        vms = [vm for vm in self.setup_costs if vm not in used_vms]
        if not vms:
            return {}
        vm_array = np.array(vms)
        distance_rows = [self.distances_from(vm) for vm in vms]
        to_sources = np.array([row[sources] for row in distance_rows])
        strolls = cheapest_strolls(
            source_distances=to_sources.min(axis=1),
            vm_distances=np.array([row[vm_array] for row in distance_rows]),
            setup_costs=np.array([self.setup_costs[vm] for vm in vms], float),
            length=self._problem.chain_length,
        )
        self.chain_ratio = max(self.chain_ratio, strolls.ratio)

        # A stroll gives each VM as its index in `vms`.
        nearest_source = to_sources.argmin(axis=1)
        chains = {}
        for last_index, stroll in strolls.by_last_vm.items():
            source = sources[nearest_source[stroll.vms[0]]]
            chain_vms = tuple(vms[index] for index in stroll.vms)
            chains[vms[last_index]] = ServiceChain(stroll.cost, source, chain_vms)
        return chains

    def build_forest(
        self, chains: Sequence[ServiceChain], last_stage_edges: Iterable[Edge]
    ) -> Forest:
        """Return the forest made of the chains and the edges from their ends to the destinations.

        Where two chains want the same VM, the conflict is resolved first.
        """
        problem = self._problem
        names = problem.nodes
        walks = Walks()
        for chain in chains:
            walks.add(chain.source, chain.vms)

        edges_by_stage: list[list[Edge]] = [[] for _ in range(problem.chain_length)]
        edges_by_stage.append(list(last_stage_edges))
        for leg in walks.legs():
            edges_by_stage[leg.stage] += self.path(leg.end, leg.start)
        links_by_stage = [[(names[a], names[b]) for a, b in edges] for edges in edges_by_stage]
        vnfs = [Vnf(names[vm], stage) for vm, stage in walks.vnfs().items()]

        if problem.chain_length == 0:
            # Hide the other sources, so that a tree which passes through one is not split there.
            problem = replace(problem, sources=tuple(names[chain.source] for chain in chains))
        return assemble(problem, vnfs, links_by_stage)

    def _shortest_paths(self, origin: int) -> _ShortestPaths:
        if origin not in self._paths_from:
            self._search_from([origin])
        return self._paths_from[origin]

    def _search_from(self, origins: list[int]) -> None:
        distances, predecessors = dijkstra(
            self.graph.matrix, indices=origins, return_predecessors=True
        )
        for row, origin in enumerate(origins):
            self._paths_from[origin] = _ShortestPaths(distances[row], predecessors[row])


def guarantee_notes(chain_ratio: float, chain_weight: float) -> tuple[str, ...]:
    """Return a note with the weaker guarantee if the chains are not exact, and else no note.

    With chains within `chain_ratio` of the cheapest, the algorithm's guarantee must be
    2 + `chain_weight` * `chain_ratio` times the optimum.
    """
    if chain_ratio == 1:
        return ()
    guarantee = _STEINER_RATIO + chain_weight * chain_ratio
    usual_guarantee = _STEINER_RATIO + chain_weight
    return (
        "The chain is too long for an exact search. "
        f"The guarantee is {guarantee:.2f} times the optimum, not the usual {usual_guarantee:g}.",
    )
