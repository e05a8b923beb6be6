"""Random problems, and their optima by exhaustive search."""

import itertools
import math

from hypothesis import strategies as st

from sofbed.forest import planning
from sofbed.forest.algorithms import algorithm
from sofbed.forest.model import Problem

COSTS = st.sampled_from([0, 0, 1, 1, 2, 3, 5, 8, 20])  # with many ties and free links


@st.composite
def problems(draw, most_nodes=10, longest_chain=4):
    nodes = [f"n{i}" for i in range(draw(st.integers(2, most_nodes)))]

    def some(least, most):
        return draw(st.lists(st.sampled_from(nodes), min_size=least, max_size=most, unique=True))

    pairs = [(draw(st.sampled_from(nodes[:i])), nodes[i]) for i in range(1, len(nodes))]
    pairs += draw(st.lists(st.sampled_from(list(itertools.combinations(nodes, 2))), max_size=6))
    length = draw(st.integers(0, min(longest_chain, len(nodes))))
    return Problem(
        nodes=tuple(nodes),
        links={pair: draw(COSTS) for pair in pairs},
        vms={vm: draw(COSTS) for vm in some(length, length + 3)},
        sources=tuple(some(1, 3)),
        destinations=tuple(some(1, 4)),
        chain_length=length,
    )


def optimum(problem):
    """Try every use of the VMs. Each leaves a directed Steiner tree on (node, stage)."""
    stages = range(problem.chain_length + 1)
    arcs = [("root", (source, 0), 0) for source in problem.sources]
    for (a, b), cost in problem.links.items():
        arcs += [((x, k), (y, k), cost) for k in stages for x, y in ((a, b), (b, a))]
    terminals = [(node, stages[-1]) for node in problem.destinations]
    best = math.inf
    for uses in itertools.product(stages[1:] or [0], repeat=len(problem.vms)):
        placed = zip(problem.vms.items(), uses, strict=True)
        vnfs = [((vm, k - 1), (vm, k), cost) for (vm, cost), k in placed if k]
        best = min(best, _directed_steiner(arcs + vnfs, terminals))
    return best


def _directed_steiner(arcs, terminals):
    """Dreyfus and Wagner's recurrence: the cost from each node to each subset of the terminals."""
    cost = {}
    for subset in range(1, 2 ** len(terminals)):
        own = cost[subset] = {t: 0 for i, t in enumerate(terminals) if subset == 1 << i}
        for part in range(1, subset):
            if part & subset == part:
                for node in cost[part].keys() & cost[subset ^ part].keys():
                    joined = cost[part][node] + cost[subset ^ part][node]
                    own[node] = min(own.get(node, math.inf), joined)
        improved = True
        while improved:
            improved = False
            for tail, head, price in arcs:
                if own.get(head, math.inf) + price < own.get(tail, math.inf):
                    own[tail], improved = own[head] + price, True
    return own.get("root", math.inf)


def solve(problem, name, time_limit=None):
    return planning.solve(problem, algorithm(name, time_limit))


def problem(links, sources, destinations, vms, chain_length):
    """From links written like {"a-b": 2}."""
    costs = {tuple(name.split("-")): cost for name, cost in links.items()}
    nodes = tuple(dict.fromkeys(node for pair in costs for node in pair))
    return Problem(nodes, costs, vms, tuple(sources), tuple(destinations), chain_length)
