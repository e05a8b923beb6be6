"""SOFDA: Kuo et al., Service Overlay Forest Embedding for Software-Defined Cloud Networks."""

from dataclasses import replace

from sofbed.forest.chains import Chains
from sofbed.forest.model import Forest, Problem
from sofbed.forest.steiner import steiner_tree


def sofda(problem: Problem) -> Forest:
    """A forest that costs at most 4 times the optimum, for a problem that has a solution.

    With chains within a factor r of the cheapest and a 2-approximate Steiner tree, the paper's
    proof gives 2(r + 1). Our chains are exact unless the forest's notes say otherwise.
    """
    chains = Chains(problem)
    ending_at = chains.cheapest(chains.sources)
    # The paper's auxiliary graph joins a virtual source to copies of the sources, those to copies
    # of the VMs by the chains, and each copy to its VM. All but the chains are free, so we contract
    # them: one edge is left from the virtual source to each VM, at the cost of its cheapest chain.
    auxiliary = chains.graph.with_root({end: chain.cost for end, chain in ending_at.items()})
    root = chains.graph.size
    tree = steiner_tree(auxiliary, [root, *chains.destinations])
    used = [ending_at[b] for a, b in tree if a == root]
    used = used if problem.chain_length else list(ending_at.values())  # every source is free
    forest = chains.forest(used, [(a, b) for a, b in tree if a != root])
    return replace(forest, notes=chains.notes(2))
