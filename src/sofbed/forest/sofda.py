"""SOFDA, the paper's approximation algorithm for a forest with several sources."""

from dataclasses import replace

from sofbed.forest.chains import ChainFinder, guarantee_notes
from sofbed.forest.model import Forest, Problem
from sofbed.forest.steiner import steiner_tree


def sofda(problem: Problem) -> Forest:
    """Return a forest made of cheapest chains, chosen and connected by one Steiner tree.

    Parameters: `problem` must have a solution.

    Guarantee: at most 4 times the optimum, or 2 times with an empty chain. With chains within a
    factor r of the cheapest and a 2-approximate Steiner tree, the paper's proof gives 2(r + 1).
    Our chains are exact (r = 1) unless the forest's notes say otherwise.

    Complexity: O(M (n + m) log n) for one shortest-path search from each VM, plus one search for
    chains (see `strolls`). The number of sources has almost no effect.

    Source: Kuo et al., Service Overlay Forest Embedding for Software-Defined Cloud Networks.
    """
    finder = ChainFinder(problem)
    chain_ending_at = finder.cheapest_chains(finder.sources)

    # The paper's auxiliary graph joins a virtual source to copies of the sources, those to copies
    # of the VMs by the chains, and each copy to its VM. Only the chains have a cost, so we contract
    # the rest. One edge is left from the virtual source to each VM, at its cheapest chain's cost.
    virtual_source = finder.graph.size
    auxiliary = finder.graph.with_root({end: chain.cost for end, chain in chain_ending_at.items()})
    tree = steiner_tree(auxiliary, [virtual_source, *finder.destinations])

    if problem.chain_length == 0:
        chains = list(chain_ending_at.values())  # an empty chain costs nothing, so offer them all
    else:
        chains = [chain_ending_at[b] for a, b in tree if a == virtual_source]
    last_stage_edges = [(a, b) for a, b in tree if a != virtual_source]
    forest = finder.build_forest(chains, last_stage_edges)
    return replace(forest, notes=guarantee_notes(finder.chain_ratio, chain_weight=2))
