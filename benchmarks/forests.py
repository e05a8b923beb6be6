"""Compare every algorithm's cost and time with proven optima and with the integer program.

FOLDER holds experiment files, and an optima.csv with the columns `file` and `optimum`. Without it,
the problems are the paper's one-time deployment, and the integer program gives the optima.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.problems import load_problem, paper_problems, plan_with, timed
from sofbed import Problem
from sofbed.forest.algorithms import BUILT_IN, DISTRIBUTED
from sofbed.forest.ilp import integer_program


class Case(NamedTuple):
    family: str  # the name of the file before its last "-"
    problem: Problem
    optimum: float | None = None


class Row(NamedTuple):
    family: str
    algorithm: str
    above_pct: float  # the cost above the optimum
    seconds: float
    speedup: float  # over the integer program
    proven: bool


def read_cases(folder):
    for entry in pd.read_csv(folder / "optima.csv").itertuples():
        family, _, _ = entry.file.rpartition("-")
        yield Case(family, load_problem(folder / entry.file), entry.optimum)


def measure(case):
    """Yield a row for the integer program, and one for each centralised algorithm."""
    solution, ilp_seconds = timed(integer_program, case.problem)
    optimum = case.optimum or solution.lower_bound

    def row(algorithm, cost, seconds, proven):
        above_pct = 100 * (cost / optimum - 1)
        return Row(case.family, algorithm, above_pct, seconds, ilp_seconds / seconds, proven)

    yield row("integer program", solution.lower_bound, ilp_seconds, proven=True)
    for name in BUILT_IN:
        if name != DISTRIBUTED:
            plan = plan_with(name, case.problem)
            yield row(name, plan.cost, plan.seconds, plan.proven)


def print_summary(title, table):
    summary = table.groupby("algorithm", sort=False).agg(
        problems=("above_pct", "count"),
        least_pct=("above_pct", "min"),
        mean_pct=("above_pct", "mean"),
        worst_pct=("above_pct", "max"),
        median_s=("seconds", "median"),
        median_times_faster=("speedup", "median"),
        proven=("proven", "sum"),
    )
    print(f"\n{title}, in percent above the optimum")
    print(summary.round(3).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    if folder:
        cases = list(read_cases(folder))
    else:
        cases = [Case("default", problem) for problem in paper_problems(40, "softlayer")]

    table = pd.DataFrame([row for case in cases for row in measure(case)])
    print_summary("All problems", table)
    print_summary("Default problems", table[table.family == "default"])


if __name__ == "__main__":
    main()
