"""`sofda-distributed` beside `sofda`, with 2 to 6 domains.

FOLDER holds experiment files. Without it, problems are drawn as in the paper's one-time deployment.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

import sofbed
from benchmarks.problems import drawn, planned
from sofbed.forest.distributed.domains import partition

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, nargs="?")
folder = parser.parse_args().folder

if folder:
    problems = [sofbed.plan(sofbed.load(file)).problem for file in sorted(folder.glob("*.json"))]
else:
    problems = drawn(10, "softlayer")

rows = []
for problem in problems:
    central = planned(problem, "sofda")
    for count in range(2, 7):
        plan = planned(replace(problem, domains=partition(problem, count)), "sofda-distributed")
        above = 100 * (plan.cost / central.cost - 1)
        rows.append({"above_pct": above, **plan.forest.protocol_stats._asdict()})

table = pd.DataFrame(rows).groupby("domains")
summary = table.above_pct.agg(["count", "min", "max"]).join(table.median())
print(f"Percent above sofda's cost, and medians\n{summary.round(3).to_string()}")
