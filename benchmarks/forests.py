"""SOFDA's cost against proven optima.

FOLDER holds experiment files, and an optima.csv with the columns `file` and `optimum`.
"""

import argparse
from pathlib import Path

import pandas as pd

import sofbed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder = parser.parse_args().folder

table = pd.read_csv(folder / "optima.csv")
table["ratio"] = [sofbed.plan(sofbed.load(folder / file)).cost for file in table.file]
table["ratio"] /= table.optimum
families = table.groupby(table.file.str.rpartition("-")[0].rename("family")).ratio
print(families.agg(["count", "min", "mean", "max"]).round(4))
print(table.ratio.agg(["count", "min", "mean", "max"]).round(4).to_string())
