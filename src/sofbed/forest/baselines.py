"""The paper's single-source algorithm, SOFDA-SS, and its three baselines: ST, eST and eNEMP.

The paper describes the baselines only in prose. `docs/planning.md` gives our reading of it.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import wraps
from typing import NamedTuple

from sofbed.forest.chains import ChainFinder, ServiceChain, guarantee_notes
from sofbed.forest.graph import Edge, component_problems
from sofbed.forest.model import Forest, Problem
from sofbed.forest.steiner import steiner_tree

_TIE_DECIMALS = 9  # costs that are equal to this many decimals are a tie


class _SteinerTree(NamedTuple):
    cost: float
    edges: list[Edge]


class _ServiceTree(NamedTuple):
    """A chain, and the edges that lead from its end to every destination."""

    selection_cost: float  # the cost that the baseline compares before it has chosen a chain
    total_cost: float
    chain: ServiceChain
    edges: list[Edge]


# Yields candidate service trees, given a source and the VMs that are already in use.
_CandidateFinder = Callable[[int, Collection[int]], Iterator[_ServiceTree]]


class _TreeBuilder:
    """The steps that this module's algorithms share, on one connected problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.finder = ChainFinder(problem)
        self._trees_by_root: dict[int, _SteinerTree] = {}

    def tree_from(self, root: int) -> _SteinerTree:
        """Return a Steiner tree that joins `root` to every destination."""
        if root not in self._trees_by_root:
            edges = steiner_tree(self.finder.graph, [root, *self.finder.destinations])
            names = self._problem.nodes
            cost = math.fsum(self._problem.link_cost(names[a], names[b]) for a, b in edges)
            self._trees_by_root[root] = _SteinerTree(cost, edges)
        return self._trees_by_root[root]

    def tree_first(self, source: int, used_vms: Collection[int]) -> Iterator[_ServiceTree]:
        """Yield the source's Steiner tree with each chain, joined to the tree's nearest node."""
        tree = self.tree_from(source)
        tree_nodes = sorted({source}.union(*tree.edges))
        for end, chain in self.finder.cheapest_chains([source], used_vms).items():
            distances = self.finder.distances_from(end)[tree_nodes]
            path_to_tree = self.finder.path(end, tree_nodes[distances.argmin()])
            yield _ServiceTree(
                selection_cost=tree.cost,
                total_cost=tree.cost + chain.cost + distances.min(),
                chain=chain,
                edges=tree.edges + path_to_tree,
            )

    def vm_first(self, source: int, used_vms: Collection[int]) -> Iterator[_ServiceTree]:
        """Yield the cheapest tree from the source through one VM, with a chain that ends there."""
        chains = self.finder.cheapest_chains([source], used_vms)
        if not chains:
            return

        def cost_through(vm: int) -> float:
            to_vm = self.finder.distances_from(vm)[source] + self.finder.setup_costs.get(vm, 0)
            return round(float(to_vm) + self.tree_from(vm).cost, _TIE_DECIMALS)

        best_vm = min(chains, key=lambda vm: (cost_through(vm), chains[vm].cost))
        tree = self.tree_from(best_vm)
        yield _ServiceTree(
            selection_cost=cost_through(best_vm),
            total_cost=tree.cost + chains[best_vm].cost,
            chain=chains[best_vm],
            edges=tree.edges,
        )

    def grow_forest(self, find_candidates: _CandidateFinder, max_trees: float) -> Forest:
        """Take the best service tree, and add more while each lowers the cost.

        Each added tree starts at an unused source and runs on unused VMs.
        """
        sources = self.finder.sources
        first_tree = min(
            (tree for source in sources for tree in find_candidates(source, ())),
            key=lambda tree: (round(tree.selection_cost, _TIE_DECIMALS), tree.total_cost),
        )
        chains = [first_tree.chain]
        forest = self.finder.build_forest(chains, first_tree.edges)
        while len(chains) < max_trees:
            used_vms = {vm for chain in chains for vm in chain.vms}
            used_sources = {chain.source for chain in chains}
            candidates: list[_ServiceTree] = []
            for source in sources:
                if source not in used_sources:
                    candidates += find_candidates(source, used_vms)
            if not candidates:
                break
            chains.append(min(candidates, key=lambda tree: tree.total_cost).chain)
            larger_forest = self._serve_from_nearest_chain(chains)
            if larger_forest.cost(self._problem) >= forest.cost(self._problem):
                break
            forest = larger_forest
        return forest

    def _serve_from_nearest_chain(self, chains: list[ServiceChain]) -> Forest:
        """Assign each destination to the nearest chain's end, and build each tree again."""
        served_by: dict[int, list[int]] = {chain.end: [] for chain in chains}
        for destination in self.finder.destinations:
            nearest = min(served_by, key=lambda end: self.finder.distances_from(end)[destination])
            served_by[nearest].append(destination)
        edges = []
        for end, destinations in served_by.items():
            edges += steiner_tree(self.finder.graph, [end, *destinations])
        return self.finder.build_forest(chains, edges)


def _per_component(algorithm: Callable[[Problem], Forest]) -> Callable[[Problem], Forest]:
    """Make an algorithm solve each connected component alone, since no tree can span two."""

    @wraps(algorithm)
    def solve_components(problem: Problem) -> Forest:
        forests = [algorithm(component) for component in component_problems(problem)]
        return Forest(
            vnfs=tuple(vnf for forest in forests for vnf in forest.vnfs),
            links=tuple(arc for forest in forests for arc in forest.links),
            notes=tuple(note for forest in forests for note in forest.notes),
        )

    return solve_components


@_per_component
def sofda_ss(problem: Problem) -> Forest:
    """Return the cheapest single tree made of a chain and a Steiner tree from the chain's end.

    Parameters: `problem` must have a solution. Each connected component gets one tree.

    Guarantee: at most 3 times the cost of the best forest that uses one source. If the chain is
    too long for an exact search, the forest's notes give the factor that holds.

    Complexity: O(M (n + m) log n), for a shortest-path search and a Steiner tree from each VM,
    plus one search for chains (see `strolls`).

    Source: the paper's SOFDA-SS. We take the best of all sources.
    """
    builder = _TreeBuilder(problem)
    finder = builder.finder
    chains = finder.cheapest_chains(finder.sources)
    best_end = min(chains, key=lambda end: chains[end].cost + builder.tree_from(end).cost)
    forest = finder.build_forest([chains[best_end]], builder.tree_from(best_end).edges)
    return replace(forest, notes=guarantee_notes(finder.chain_ratio, chain_weight=1))


@_per_component
def st(problem: Problem) -> Forest:
    """Return the cheapest Steiner tree from any one source, with a chain joined to it.

    Parameters: `problem` must have a solution. Each connected component gets one tree.

    Guarantee: none, because the tree is chosen without regard to the VMs.

    Complexity: O((M + S) (n + m) log n), plus one search for chains from each source.

    Source: the paper's baseline ST.
    """
    builder = _TreeBuilder(problem)
    return builder.grow_forest(builder.tree_first, max_trees=1)


@_per_component
def est(problem: Problem) -> Forest:
    """Return the tree of `st`, with more such trees added while each lowers the cost.

    Parameters: `problem` must have a solution.

    Guarantee: it costs no more than `st` on the same problem. No bound holds against the optimum.

    Complexity: that of `st`. Each of up to S - 1 added trees takes O(S) more Steiner trees and
    searches for chains.

    Source: the paper's baseline eST, "enhanced Steiner tree".
    """
    builder = _TreeBuilder(problem)
    return builder.grow_forest(builder.tree_first, max_trees=math.inf)


@_per_component
def enemp(problem: Problem) -> Forest:
    """Return the cheapest tree through one VM, with a chain that ends at that VM.

    More such trees are added while each lowers the cost.

    Parameters: `problem` must have a solution.

    Guarantee: none, because the VM is chosen without regard to the rest of the chain.

    Complexity: O(M (n + m) log n), plus one search for chains from each source. Each of up to
    S - 1 added trees takes O(S) more Steiner trees and searches for chains.

    Source: the paper's baseline eNEMP, an enhanced form of the NFV-enabled multicast algorithm.
    """
    builder = _TreeBuilder(problem)
    return builder.grow_forest(builder.vm_first, max_trees=math.inf)
