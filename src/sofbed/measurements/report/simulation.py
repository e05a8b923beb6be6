"""The report of a simulation."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from sofbed.measurements.comparison import at_each_point
from sofbed.measurements.plots.curves import plot_summary
from sofbed.measurements.report.page import Page
from sofbed.measurements.report.tables import Table, interval, point_name
from sofbed.measurements.simulation_store import plan_metrics
from sofbed.measurements.statistics import student_intervals


def content(page: Page) -> dict[str, Any]:
    plans, layout = page.rows, page.layout
    solved = plans[plans["unsolved"] == ""]
    found: dict[str, Any] = {"plans": len(plans), "unsolved": len(plans) - len(solved)}
    found |= {"expected": page.planned_trials * page.settings.get("online", {}).get("requests", 1)}
    if layout.events:  # a draw is whole or missing, and its events may be any number
        found["expected"] += int((plans["event"] > 0).sum())
    found["notes"] = list(
        solved[solved["notes"] != ""].groupby(["algorithm", "notes"]).size().items()
    )
    if solved.empty:
        return found | {"tables": [], "plots": []}
    summary = student_intervals(plans, [*layout.point, "algorithm"], plan_metrics(layout))
    page.export_frame("summary.csv", summary)
    first = plans["algorithm"].iloc[0]
    cost, ratio = (
        ("accumulated_cost", "accumulated_ratio") if layout.online else ("cost", "cost_ratio")
    )
    what = "accumulated cost" if layout.online else "cost"
    titles = {cost: what}
    if plans["algorithm"].nunique() > 1:
        titles[ratio] = f"{what} over that of {first}"
    titles |= (
        {"busiest_link": "load of the busiest link, over its capacity"}
        if layout.online
        else {"vms_used": "VMs used"}
    )
    titles["seconds"] = "seconds to plan"
    plots = plot_summary(summary, layout, titles, page.manifest["about"], page.exports)
    for step in layout.steps:
        rest = [*layout.point[:-1], "algorithm"]
        summary = summary[summary[step] == summary.groupby(rest)[step].transform("max")]
        titles = {
            key: title + " after the last event" * layout.events for key, title in titles.items()
        }
    tables = list(
        _tables(page, summary, {key: titles[key] for key in (cost, ratio) if key in titles})
    )
    page.export_tables(tables)
    return found | {"tables": tables, "plots": plots}


def _tables(page: Page, summary: pd.DataFrame, titles: dict[str, str]) -> Iterator[Table]:
    algorithms = list(summary["algorithm"].unique())
    for figure, title in titles.items():
        ratio, rows = figure.endswith("_ratio"), []
        for labels, own in at_each_point(summary[summary["figure"] == figure], page.layout.point):
            form = ".3f" if ratio else ".0f" if own["mean"].min() >= 100 else ".3g"
            cells = [interval(row, form) for row in own.to_dict("records")]
            rows.append(
                [point_name(labels, page.keys) or "all", str(own["n"].min()), *cells[ratio:]]
            )
        caption = f"Mean {title}, with 95% intervals."
        if ratio:
            caption += " Where an interval holds 1, no difference is established."
        yield Table(caption, ["point", "repetitions", *algorithms[ratio:]], rows)
