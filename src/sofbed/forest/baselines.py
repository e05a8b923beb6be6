"""The paper's other algorithms. `docs/planning.md` says how we read its descriptions."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cache, wraps
from typing import NamedTuple

from sofbed.forest.chains import Chains, ServiceChain
from sofbed.forest.graph import Edge, parts
from sofbed.forest.model import Forest, Problem
from sofbed.forest.steiner import steiner_tree


class _ServiceTree(NamedTuple):
    """A chain, and edges from its end to every destination."""

    rank: float  # what the algorithm judges it by before it has a chain
    cost: float
    chain: ServiceChain
    edges: list[Edge]


class _Trees:
    def __init__(self, problem: Problem) -> None:
        self.chains = Chains(problem)
        self.steiner = cache(self._steiner)

    def _steiner(self, root: int) -> tuple[float, list[Edge]]:
        edges = steiner_tree(self.chains.graph, [root, *self.chains.destinations])
        names, link_cost = self.chains.problem.nodes, self.chains.problem.link_cost
        return math.fsum(link_cost(names[a], names[b]) for a, b in edges), edges

    def tree_first(self, source: int, taken: Collection[int]) -> Iterator[_ServiceTree]:
        """The source's Steiner tree, with the chain that joins it most cheaply."""
        cost, edges = self.steiner(source)
        nodes = sorted({source, *(node for edge in edges for node in edge)})
        for end, chain in self.chains.cheapest([source], taken).items():
            distance = self.chains.distance(end)[nodes]
            joint = self.chains.path(end, nodes[distance.argmin()])
            yield _ServiceTree(cost, cost + chain.cost + distance.min(), chain, edges + joint)

    def vm_first(self, source: int, taken: Collection[int]) -> Iterator[_ServiceTree]:
        """The best tree from the source through one VM, with the cheapest chain to that VM."""
        chains = self.chains.cheapest([source], taken)

        def through(end: int) -> float:
            to_vm = self.chains.distance(end)[source] + self.chains.setup.get(end, 0)
            return round(float(to_vm) + self.steiner(end)[0], 9)

        if chains:
            end = min(chains, key=lambda end: (through(end), chains[end].cost))
            cost, edges = self.steiner(end)
            yield _ServiceTree(through(end), cost + chains[end].cost, chains[end], edges)

    def grown(
        self, offers: Callable[[int, Collection[int]], Iterator[_ServiceTree]], most: float
    ) -> Forest:
        """Add service trees, from unused sources on unused VMs, while that lowers the cost."""
        problem, sources = self.chains.problem, self.chains.sources
        first = min(
            (tree for source in sources for tree in offers(source, ())),
            key=lambda tree: (round(tree.rank, 9), tree.cost),
        )
        used, forest = [first.chain], self.chains.forest([first.chain], first.edges)
        while len(used) < most:
            taken = {vm for chain in used for vm in chain.vms}
            unused = [source for source in sources if all(source != c.source for c in used)]
            candidates = [tree for source in unused for tree in offers(source, taken)]
            if not candidates:
                break
            used.append(min(candidates, key=lambda tree: tree.cost).chain)
            shared = self._shared(used)
            if shared.cost(problem) >= forest.cost(problem):
                break
            forest = shared
        return forest

    def _shared(self, used: list[ServiceChain]) -> Forest:
        """Each destination goes to the nearest chain's end, and each tree is spanned afresh."""
        served: dict[int, list[int]] = {chain.end: [] for chain in used}
        for node in self.chains.destinations:
            served[min(served, key=lambda end: self.chains.distance(end)[node])].append(node)
        trees = [steiner_tree(self.chains.graph, [end, *nodes]) for end, nodes in served.items()]
        return self.chains.forest(used, [edge for tree in trees for edge in tree])


def _on_each_part(algorithm: Callable[[Problem], Forest]) -> Callable[[Problem], Forest]:
    """One tree cannot serve a network that is in pieces, so each piece is a problem of its own."""

    @wraps(algorithm)
    def on_whole(problem: Problem) -> Forest:
        forests = [algorithm(part) for part in parts(problem)]
        return Forest(
            tuple(vnf for forest in forests for vnf in forest.vnfs),
            tuple(arc for forest in forests for arc in forest.links),
            tuple(note for forest in forests for note in forest.notes),
        )

    return on_whole


@_on_each_part
def sofda_ss(problem: Problem) -> Forest:
    """The best chain and Steiner tree over all last VMs: within 3 times the best single tree."""
    trees = _Trees(problem)
    chains = trees.chains.cheapest(trees.chains.sources)
    end = min(chains, key=lambda end: chains[end].cost + trees.steiner(end)[0])
    forest = trees.chains.forest([chains[end]], trees.steiner(end)[1])
    return replace(forest, notes=trees.chains.notes(1))


@_on_each_part
def st(problem: Problem) -> Forest:
    trees = _Trees(problem)
    return trees.grown(trees.tree_first, most=1)


@_on_each_part
def est(problem: Problem) -> Forest:
    trees = _Trees(problem)
    return trees.grown(trees.tree_first, most=math.inf)


@_on_each_part
def enemp(problem: Problem) -> Forest:
    trees = _Trees(problem)
    return trees.grown(trees.vm_first, most=math.inf)
