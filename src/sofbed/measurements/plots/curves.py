"""A simulation's means and intervals, against what it varied."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sofbed import units
from sofbed.errors import warn_once
from sofbed.forest.graph import Floats
from sofbed.measurements.files import safe_file_name
from sofbed.measurements.folder import TableSchema
from sofbed.measurements.plots.canvas import canvas, colour

_MOST_PLOTS = 40
_MARKERS = "osD^vPX"


class _Plot(NamedTuple):
    across: str  # the column on the horizontal axis
    lines: str  # the column that tells the lines apart
    fixed: dict[str, object]
    rows: pd.DataFrame


def plot_summary(
    summary: pd.DataFrame, layout: TableSchema, titles: Mapping[str, str], about: str, folder: Path
) -> list[Path]:
    """Three or four figures side by side, for each sweep. Returns the SVG files."""
    paths: list[Path] = []
    for number, plot in enumerate(_plots(summary, layout, summary["algorithm"].nunique() > 1), 1):
        if number > _MOST_PLOTS:
            warn_once(f"only the first {_MOST_PLOTS} plots are drawn. summary.csv has every figure")
            break
        paths.append(
            path := folder / f"{number}-{safe_file_name(plot.across.replace('.', '-'))}.svg"
        )
        four = len(titles) == 4
        size = (10, 7.5) if four else (12, 4.4)
        with canvas(*size, path, path.with_suffix(".pdf"), path.with_suffix(".png")) as page:
            grid = np.ravel(page.subplots(2, 2) if four else page.subplots(1, 3))
            for axes, (figure, title) in zip(grid, titles.items(), strict=True):
                _curves(axes, plot, rows := plot.rows[plot.rows["figure"] == figure])
                axes.set_ylabel(title)
                if figure == "seconds" and 0 < 50 * rows["mean"].min() < rows["mean"].max():
                    axes.set_yscale("log")
                    axes.yaxis.set_major_formatter("{x:g}")
                elif not figure.endswith("_ratio"):
                    axes.update_datalim([(0, 0)], updatex=False)
                    axes.autoscale_view()
                    axes.set_ylim(bottom=0)
            counts = plot.rows.loc[plot.rows["figure"] == next(iter(titles)), "n"]
            repetitions = " to ".join(dict.fromkeys(map(str, (counts.min(), counts.max()))))
            fixed = "".join(f"{key} = {value}. " for key, value in plot.fixed.items())
            title = f"{fixed}Means of {repetitions} repetitions, with 95% intervals"
            page.suptitle("\n".join(filter(None, (about, title))), wrap=True)
            lines = grid[0].get_lines()
            names = [str(line.get_label()) for line in lines]
            page.legend(lines, names, loc="outside lower center", ncols=7, frameon=False)
    return paths


def _plots(summary: pd.DataFrame, layout: TableSchema, several: bool) -> Iterator[_Plot]:
    for number, keys in enumerate(layout.grids, 1):
        rows = summary[summary["sweep"] == number] if keys else summary
        if rows.empty:
            continue
        across, *rest = layout.steps + keys or ["algorithm"]
        lines = rest.pop(0) if rest and not several else "algorithm"
        if not rest:
            yield _Plot(across, lines, {}, rows)
            continue
        for values, own in rows.groupby(rest, sort=False):
            yield _Plot(across, lines, dict(zip(rest, values, strict=True)), own)


def _curves(axes: Axes, plot: _Plot, rows: pd.DataFrame) -> None:
    values = list(dict.fromkeys(rows[plot.across]))
    places, named = _places(values)
    if len(values) <= 12:
        names = [_short(str(value)) for value in values]
        slanted = sum(map(len, names)) > 48
        axes.set_xticks(places, names, rotation=25 * slanted, ha="right" if slanted else "center")
    elif plot.across in ("request", "event"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif named:
        axes.set_xticks(places, [_short(str(value)) for value in values], rotation=90)
    place = dict(zip(values, places, strict=True))
    groups = rows.groupby(plot.lines, sort=False)
    for index, (name, line) in enumerate(groups):
        line = line.assign(x=line[plot.across].map(place)).sort_values("x")
        x, low, high = (line[column].to_numpy(float) for column in ("x", "low", "high"))
        marker = ""
        if len(values) > 12:
            axes.fill_between(x, low, high, color=colour(index), alpha=0.15, lw=0)
        else:
            marker = _MARKERS[index % len(_MARKERS)]
            # Side by side, so that equal lines do not hide each other.
            x = x + 0.008 * np.ptp(places) * (index - (groups.ngroups - 1) / 2)
            axes.vlines(x, low, high, color=colour(index), lw=1)
        label = (
            _short(str(name))
            if plot.lines == "algorithm"
            else f"{plot.lines} = {_short(str(name))}"
        )
        axes.plot(x, line["mean"], color=colour(index), marker=marker, ms=4, lw=1.3, label=label)
    axes.set_xlabel(plot.across)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _places(values: list[object]) -> tuple[Floats, bool]:
    """Where each lies on the axis, and whether it needs its name written there."""
    for parse in units.parse_number, units.parse_rate, units.parse_time, units.parse_share:
        with suppress(ValueError):
            return np.array([parse(value) for value in values]), parse is not units.parse_number
    return np.arange(len(values), dtype=float), True


def _short(name: str) -> str:
    return name if len(name) <= 40 else f"{name[:19]}…{name[-20:]}"
