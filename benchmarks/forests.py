"""Every algorithm's cost and time, against proven optima and the plain integer program.

FOLDER holds experiment files, and an optima.csv with the columns `file` and `optimum`. Without
it, problems are drawn as in the paper's one-time deployment, and the program gives the optima.
"""

import argparse
from pathlib import Path

import pandas as pd

import sofbed
from benchmarks.problems import drawn, planned, timed
from sofbed.forest.algorithms import BUILT_IN, DISTRIBUTED
from sofbed.forest.ilp import integer_program

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, nargs="?")
folder = parser.parse_args().folder

if folder:
    cases = [
        (file.rpartition("-")[0], sofbed.plan(sofbed.load(folder / file)).problem, optimum)
        for file, optimum in pd.read_csv(folder / "optima.csv").itertuples(index=False)
    ]
else:
    cases = [("default", problem, None) for problem in drawn(40, "softlayer")]

rows = []
for family, problem, optimum in cases:
    (_, proven), program_s = timed(integer_program, problem)
    optimum = optimum or proven
    rows.append((family, "plain program", proven / optimum, program_s, 1.0, True))
    for name in [own for own in BUILT_IN if own != DISTRIBUTED]:
        plan = planned(problem, name)
        rows.append(
            (family, name, plan.cost / optimum, plan.seconds, program_s / plan.seconds, plan.proven)
        )

table = pd.DataFrame(rows, columns=["family", "algorithm", "ratio", "seconds", "faster", "proven"])
table["above"] = 100 * (table.ratio - 1)
for title, own in ("All", table), ("Default", table[table.family == "default"]):
    summary = own.groupby("algorithm", sort=False).agg(
        problems=("above", "count"),
        least_pct=("above", "min"),
        mean_pct=("above", "mean"),
        worst_pct=("above", "max"),
        median_s=("seconds", "median"),
        median_times_faster=("faster", "median"),
        proven=("proven", "sum"),
    )
    print(f"\n{title} problems, in percent above the optimum\n{summary.round(3).to_string()}")
