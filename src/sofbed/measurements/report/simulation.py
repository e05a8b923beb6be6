"""Assemble the report of a simulation."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sofbed.measurements.comparison import grouped_by
from sofbed.measurements.plots.curves import plot_summary
from sofbed.measurements.report.page import ReportPage
from sofbed.measurements.report.tables import TextTable, format_estimate, point_name
from sofbed.measurements.simulation_store import plan_metrics
from sofbed.measurements.statistics import student_intervals

_NO_DECIMALS_FROM = 100  # a mean cost


class _CostMetric(NamedTuple):
    """The cost by which a simulation's algorithms are compared."""

    label: str
    column: str
    ratio_column: str  # the cost divided by that of the first algorithm


_COST = _CostMetric("cost", "cost", "cost_ratio")
_ACCUMULATED_COST = _CostMetric("accumulated cost", "accumulated_cost", "accumulated_ratio")


def write_simulation_report(page: ReportPage, versions: Mapping[str, int]) -> Path:
    """Write a simulation's page, tables and plots, and return the page's path.

    `versions` counts the plans by the version of sofbed that made them.
    """
    plans = page.results
    solved = plans[plans["unsolved"] == ""]
    tables = []
    plots = []
    if not solved.empty:
        schema = page.schema
        summary = student_intervals(plans, [*schema.point, "algorithm"], plan_metrics(schema))
        page.export_csv("summary.csv", summary)
        cost_titles = _cost_titles(page)
        titles = cost_titles | _other_plot_titles(page)
        plots = plot_summary(summary, schema, titles, page.manifest["about"], page.export_folder)
        final_summary = _at_last_step(page, summary)
        tables = [
            _cost_table(page, final_summary, column, title) for column, title in cost_titles.items()
        ]
        page.export_tables(tables)
    note_counts = solved[solved["notes"] != ""].groupby(["algorithm", "notes"]).size()
    return page.write(
        "simulation.html",
        version_warning=page.version_warning(versions, "plans"),
        finished_plans=len(plans),
        expected_plans=_expected_plans(page),
        unsolved_plans=len(plans) - len(solved),
        note_counts=list(note_counts.items()),
        tables=tables,
        plots=plots,
        provenance=page.manifest["machine"],
    )


def _expected_plans(page: ReportPage) -> int:
    """Return how many plans the finished simulation has, as far as can be known."""
    if page.schema.online:
        return page.planned_trials * int(page.settings["online"]["requests"])
    if page.schema.events:
        # An instance is stored with all its plans or not at all, and may have any number of events.
        return page.planned_trials + int((page.results["event"] > 0).sum())
    return page.planned_trials


def _cost_titles(page: ReportPage) -> dict[str, str]:
    """Return the titles of the cost and, with several algorithms, of its ratio, by column."""
    cost = _ACCUMULATED_COST if page.schema.online else _COST
    titles = {cost.column: cost.label}
    first_algorithm, *other_algorithms = page.results["algorithm"].unique()
    if other_algorithms:
        titles[cost.ratio_column] = f"{cost.label} relative to {first_algorithm}"
    return titles


def _other_plot_titles(page: ReportPage) -> dict[str, str]:
    if page.schema.online:
        titles = {"busiest_link": "utilisation of the busiest link"}
    else:
        titles = {"vms_used": "VMs used"}
    return titles | {"seconds": "planning time (s)"}


def _at_last_step(page: ReportPage, summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows for the last request or event, or all rows if there are no such steps."""
    if not page.schema.steps:
        return summary
    [step_column] = page.schema.steps
    other_columns = [column for column in page.schema.point if column != step_column]
    last_step = summary.groupby([*other_columns, "algorithm"])[step_column].transform("max")
    return summary[summary[step_column] == last_step]


def _cost_table(page: ReportPage, summary: pd.DataFrame, column: str, title: str) -> TextTable:
    """Return one metric's means, with a row for each point and a column for each algorithm."""
    is_ratio = column.endswith("_ratio")
    algorithms = list(summary["algorithm"].unique())
    if is_ratio:
        del algorithms[0]  # its ratio to itself is 1
    rows = []
    for point, estimates in grouped_by(summary[summary["figure"] == column], page.schema.point):
        if is_ratio:
            number_format = ".3f"
        elif estimates["mean"].min() >= _NO_DECIMALS_FROM:
            number_format = ".0f"
        else:
            number_format = ".3g"
        means = [
            format_estimate(estimate, number_format)
            for estimate in estimates.to_dict("records")
            if estimate["algorithm"] in algorithms
        ]
        name = point_name(point, page.schema.swept_keys) or "all"
        rows.append([name, str(estimates["n"].min()), *means])

    if page.schema.events:
        title += " after the last event"
    caption = f"Mean {title}, with 95% confidence intervals."
    if is_ratio:
        caption += " Where an interval includes 1, the difference is not significant."
    return TextTable(caption, ["point", "repetitions", *algorithms], rows)
