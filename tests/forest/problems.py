"""Problems for tests, and their optima by exhaustive search."""

import itertools
import math

from hypothesis import assume
from hypothesis import strategies as st

from sofbed.forest import planning
from sofbed.forest.algorithms import load_algorithm
from sofbed.forest.model import Problem

COSTS = st.sampled_from([0, 0, 1, 1, 2, 3, 5, 8, 20])  # with many ties and zero-cost links


def solve(problem, name, time_limit=None):
    """Return the checked plan that a built-in algorithm makes."""
    return planning.solve(problem, load_algorithm(name, time_limit))


def make_problem(links, *, sources, destinations, vms, chain_length):
    """Return a problem whose links are written like {"a-b": 2}."""
    costs = {tuple(name.split("-")): cost for name, cost in links.items()}
    nodes = tuple(dict.fromkeys(node for ends in costs for node in ends))
    return Problem(nodes, costs, vms, tuple(sources), tuple(destinations), chain_length)


# Each destination is near one source and one VM, and the link between the two groups is expensive.
TWO_CLUSTERS = make_problem(
    {"s-a": 1, "a-d": 1, "d-e": 50, "t-b": 1, "b-e": 1},
    sources=["s", "t"],
    destinations=["d", "e"],
    vms={"a": 2, "b": 3},
    chain_length=1,
)


@st.composite
def problems(draw, most_nodes=10, longest_chain=4):
    """Generate connected problems that have a solution."""
    nodes = [f"n{index}" for index in range(draw(st.integers(2, most_nodes)))]

    def some_nodes(min_size, max_size):
        lists = st.lists(st.sampled_from(nodes), min_size=min_size, max_size=max_size, unique=True)
        return draw(lists)

    # A random tree, and then a few more links.
    links = [(draw(st.sampled_from(nodes[:index])), nodes[index]) for index in range(1, len(nodes))]
    links += draw(st.lists(st.sampled_from(list(itertools.combinations(nodes, 2))), max_size=6))
    chain_length = draw(st.integers(0, min(longest_chain, len(nodes))))
    return Problem(
        nodes=tuple(nodes),
        links={ends: draw(COSTS) for ends in links},
        vms={vm: draw(COSTS) for vm in some_nodes(chain_length, chain_length + 3)},
        sources=tuple(some_nodes(1, 3)),
        destinations=tuple(some_nodes(1, 4)),
        chain_length=chain_length,
    )


def non_destinations(problem):
    """Return a strategy for a node that could join. An example that has none is discarded."""
    nodes = sorted(set(problem.nodes) - set(problem.destinations))
    assume(nodes)
    return st.sampled_from(nodes)


def optimum(problem):
    """Return the least cost, by trying every assignment of VNFs to VMs.

    Each assignment leaves a directed Steiner tree problem whose nodes are (node, stage).
    """
    last_stage = problem.chain_length
    arcs = [("root", (source, 0), 0) for source in problem.sources]
    for (a, b), cost in problem.links.items():
        for stage in range(last_stage + 1):
            arcs.append(((a, stage), (b, stage), cost))
            arcs.append(((b, stage), (a, stage), cost))
    terminals = [(node, last_stage) for node in problem.destinations]
    if last_stage == 0:
        return _directed_steiner_cost(arcs, terminals)

    best = math.inf
    for stages in itertools.product(range(1, last_stage + 1), repeat=len(problem.vms)):
        vnf_arcs = [
            ((vm, stage - 1), (vm, stage), problem.vms[vm])
            for vm, stage in zip(problem.vms, stages, strict=True)
        ]
        best = min(best, _directed_steiner_cost(arcs + vnf_arcs, terminals))
    return best


def _directed_steiner_cost(arcs, terminals):
    """Return the cost of the cheapest tree from "root", by Dreyfus and Wagner's recurrence."""
    # For each subset of the terminals, as a bit mask, the cost of reaching it from each node.
    costs_by_subset = {1 << index: {terminal: 0} for index, terminal in enumerate(terminals)}
    all_terminals = 2 ** len(terminals) - 1
    for subset in range(1, all_terminals + 1):
        costs = costs_by_subset.setdefault(subset, {})
        for side in range(1, subset):
            if side & subset == side:
                one_side = costs_by_subset[side]
                other_side = costs_by_subset[subset ^ side]
                for node in one_side.keys() & other_side.keys():
                    costs[node] = min(costs.get(node, math.inf), one_side[node] + other_side[node])
        _extend_backwards(costs, arcs)
    return costs_by_subset[all_terminals].get("root", math.inf)


def _extend_backwards(costs, arcs):
    """Lower each node's cost to that of a path to another node plus its cost (Bellman-Ford)."""
    improved = True
    while improved:
        improved = False
        for tail, head, arc_cost in arcs:
            through_arc = arc_cost + costs.get(head, math.inf)
            if through_arc < costs.get(tail, math.inf):
                costs[tail] = through_arc
                improved = True
