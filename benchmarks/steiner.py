"""Compare Steiner trees, which are forests with an empty chain, with published optima.

FOLDER holds instances of the PACE 2018 challenge, and an optima.csv with the columns `file` and
`optimum`. This needs `pip install steinerpy`.
"""

import argparse
import logging
import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import pandas as pd
from steinerpy import SteinerProblem

from benchmarks.problems import plan_with, timed
from sofbed import Problem


class Answer(NamedTuple):
    cost: float  # NaN if the edges do not join all terminals
    lower_bound: float | None = None


def read_instance(path):
    """Return the graph and the terminals of a file in the challenge's format."""
    graph = nx.Graph()
    terminals = []
    for line in path.read_text().splitlines():
        match line.split():
            case ["E", a, b, weight]:
                graph.add_edge(a, b, weight=float(weight))
            case ["T", terminal]:
                terminals.append(terminal)
    return graph, terminals


def solve_with_sofbed(algorithm, graph, terminals):
    source, *destinations = terminals
    problem = Problem(
        nodes=tuple(graph),
        links={(a, b): weight for a, b, weight in graph.edges(data="weight")},
        vms={},
        sources=(source,),
        destinations=tuple(destinations),
        chain_length=0,
    )
    plan = plan_with(algorithm, problem)
    return Answer(plan.cost, plan.lower_bound)


def solve_with_networkx(graph, terminals):
    tree = nx.approximation.steiner_tree(graph, terminals, method="mehlhorn")
    return Answer(tree.size("weight"))


def solve_with_steinerpy(graph, terminals):
    # With its reductions on, SteinerPy 1.0.20 often returns edges that do not join all terminals.
    solution = SteinerProblem(graph, [terminals], preprocess=False).get_solution(exact=False)
    tree = graph.edge_subgraph(solution.edges)
    if not (set(terminals) <= set(tree) and nx.is_connected(tree)):
        return Answer(math.nan)
    return Answer(tree.size("weight"), solution.objective * (1 - solution.gap))


SOLVERS = {
    "refined": partial(solve_with_sofbed, "refined"),
    "sofda": partial(solve_with_sofbed, "sofda"),
    "NetworkX": solve_with_networkx,
    "SteinerPy, heuristic": solve_with_steinerpy,
}


def measure(path, optimum):
    """Yield a row for each solver. Its `bound` is a share of the optimum."""
    graph, terminals = read_instance(path)
    for name, solver in SOLVERS.items():
        answer, seconds = timed(solver, graph, terminals)
        yield {
            "solver": name,
            "pct_above": 100 * (answer.cost / optimum - 1),
            "bound": math.nan if answer.lower_bound is None else answer.lower_bound / optimum,
            "seconds": seconds,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    logging.disable(logging.INFO)

    rows = []
    for entry in pd.read_csv(folder / "optima.csv").itertuples():
        rows += measure(folder / entry.file, entry.optimum)
    statistics = {
        "pct_above": ["count", "min", "mean", "max"],
        "bound": ["min", "max"],
        "seconds": ["median", "max"],
    }
    summary = pd.DataFrame(rows).groupby("solver", sort=False).agg(statistics)
    print("pct_above and bound include only the answers that join all terminals.")
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
