"""Steiner trees, which are forests with an empty chain, against published optima.

FOLDER holds instances of the PACE 2018 challenge, and an optima.csv with the columns `file` and
`optimum`. This needs `pip install steinerpy`.
"""

import argparse
import logging
import math
from pathlib import Path

import networkx as nx
import pandas as pd
from steinerpy import SteinerProblem

from benchmarks.problems import planned, timed
from sofbed import Problem


def read(path):
    graph, terminals = nx.Graph(), []
    for kind, *words in filter(None, map(str.split, path.read_text().splitlines())):
        if kind == "E":
            graph.add_edge(words[0], words[1], weight=float(words[2]))
        elif kind == "T":
            terminals.append(words[0])
    return graph, terminals


def ours(name):
    def cost(graph, terminals):
        links = {(a, b): weight for a, b, weight in graph.edges(data="weight")}
        problem = Problem(tuple(graph), links, {}, (terminals[0],), tuple(terminals[1:]), 0)
        plan = planned(problem, name)
        return plan.cost, plan.lower_bound

    return cost


def networkx(graph, terminals):
    return nx.approximation.steiner_tree(graph, terminals, method="mehlhorn").size("weight"), None


def steinerpy(graph, terminals):
    # With its reductions on, SteinerPy 1.0.20 often returns edges that leave terminals apart.
    solution = SteinerProblem(graph, [terminals], preprocess=False).get_solution(exact=False)
    tree = graph.edge_subgraph(solution.edges)
    if not (set(terminals) <= set(tree) and nx.is_connected(tree)):
        return math.nan, None
    return tree.size("weight"), solution.objective * (1 - solution.gap)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder = parser.parse_args().folder

logging.disable(logging.INFO)
solvers = {name: ours(name) for name in ("refined", "sofda")}
solvers |= {"NetworkX": networkx, "SteinerPy, heuristic": steinerpy}
rows = []
for case in pd.read_csv(folder / "optima.csv").itertuples():
    graph, terminals = read(folder / case.file)
    for name, solver in solvers.items():
        (cost, bound), seconds = timed(solver, graph, terminals)
        rows.append(
            (name, 100 * (cost / case.optimum - 1), bound and bound / case.optimum, seconds)
        )

table = pd.DataFrame(rows, columns=["solver", "pct_above", "bound", "seconds"])
figures = {
    "pct_above": ["count", "min", "mean", "max"],
    "bound": ["min", "max"],
    "seconds": ["median", "max"],
}
print("The count is of answers that join all terminals. Only those are in the other figures.")
print(table.groupby("solver", sort=False).agg(figures).round(3).to_string())
