"""What the commands print of their results."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 24


def print_trials(results: "pd.DataFrame") -> None:
    def seconds(value: float) -> str:
        return "never" if math.isnan(value) else f"{value:.2f} s"

    table = Table(box=None, pad_edge=False)
    for heading in "trial", "viewer":
        table.add_column(heading, overflow="fold")
    for heading in "startup", "stalls", "rebuffering", "played", "skipped", "trusted":
        table.add_column(heading, justify="right", overflow="fold")
    doubts = {}
    for row in results.to_dict("records"):
        trial = row["trial"]
        times = [seconds(row[column]) for column in ("rebuffering_s", "played_s", "skipped_s")]
        viewer = row["destination"] + f" ({row['stream']})" * (row["stream"] > 1)
        cells = trial, viewer, seconds(row["startup_s"]), str(row["stalls"]), *times
        table.add_row(*map(Text, cells), "yes" if row["trusted"] else "NO")
        if not row["trusted"]:
            doubts[trial] = row["untrusted_because"]
    print()
    folder = Path(results.attrs["folder"])
    if len(results) > _MOST_ROWS:
        print((folder / "report/tables.md").read_text("utf-8").partition("|\n\n")[0] + "|")
        print(f"\n{len(doubts)} of {results['trial'].nunique()} trials are not trusted.")
    else:
        Console().print(table)
        for trial, reasons in doubts.items():
            print(f"\n{trial} is not trusted: {reasons}")
    print(f"\nThe report is {folder / 'report.html'}. Results, snapshots and logs are beside it.")


def print_simulation(plans: "pd.DataFrame") -> None:
    table = Table(box=None, pad_edge=False)
    table.add_column("algorithm", overflow="fold")
    online, first = "request" in plans, plans["algorithm"].iloc[0]
    for heading in "plans", "mean cost", f"over {first}", "median time", "proven optimal":
        table.add_column(Text(heading), justify="right", overflow="fold")
    solved = plans[plans["unsolved"] == ""]
    for name, own in solved.groupby("algorithm", sort=False):
        ratio = own["cost_ratio"]
        if online:
            ratio = own.loc[own["request"] == own["request"].max(), "accumulated_ratio"]
        figures = (
            f"{own['cost'].mean():.6g}",
            f"{ratio.mean():.3f}",
            f"{own['seconds'].median():.3f} s",
        )
        proven = own["proven"].sum() if own["lower_bound"].notna().any() else ""
        table.add_row(*(Text(str(cell)) for cell in (name, len(own), *figures, proven)))
    print()
    Console().print(table)
    if len(unsolved := plans[plans["unsolved"] != ""]):
        print(
            f"\n{len(unsolved)} of {len(plans)} plans have no solution, and are in no mean. "
            f"The first: {unsolved['unsolved'].iloc[0]}"
        )
    for name, own in solved[solved["notes"] != ""].groupby("algorithm", sort=False):
        print(f"\n{len(own)} plans of {name} have notes. The first: {own['notes'].iloc[0]}")
    print(f"\nEach point's figures and plots are in {Path(plans.attrs['folder'], 'report.html')}")
