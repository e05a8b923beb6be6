"""A simulation's means and intervals, against what it varied."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sofbed.errors import tell
from sofbed.measurements.files import file_name
from sofbed.measurements.pictures.canvas import canvas, colour
from sofbed.measurements.simulations import Layout

_MOST_PLOTS = 40
_MARKERS = "osD^vPX"
_TITLES = {
    "cost": "cost",
    "cost_ratio": "cost over that of {first}",
    "accumulated_cost": "accumulated cost",
    "accumulated_ratio": "accumulated cost over that of {first}",
    "busiest_link": "load of the busiest link, over its capacity",
    "vms_used": "VMs used",
    "seconds": "seconds to plan",
}


class _Plot(NamedTuple):
    across: str  # the column on the horizontal axis
    lines: str  # the column that tells the lines apart
    fixed: dict[str, object]
    rows: pd.DataFrame


def plot_summary(summary: pd.DataFrame, layout: Layout, about: str, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    first, several = summary["algorithm"].iloc[0], summary["algorithm"].nunique() > 1
    figures = ["cost", "cost_ratio", "vms_used", "seconds"]
    if layout.online:
        figures = ["accumulated_cost", "accumulated_ratio", "busiest_link", "seconds"]
    figures = [figure for figure in figures if several or not figure.endswith("_ratio")]
    for number, plot in enumerate(_plots(summary, layout, several), 1):
        if number > _MOST_PLOTS:
            tell(f"only the first {_MOST_PLOTS} plots are drawn. summary.csv has every figure")
            return
        stem = f"{number}-{file_name(plot.across.replace('.', '-'))}"
        size = (10, 7.5) if several else (12, 4.4)
        with canvas(*size, folder / f"{stem}.svg", folder / f"{stem}.png") as page:
            grid = np.ravel(page.subplots(2, 2) if several else page.subplots(1, 3))
            for axes, figure in zip(grid, figures, strict=True):
                _curves(axes, plot, plot.rows[plot.rows["figure"] == figure])
                axes.set_ylabel(_TITLES[figure].format(first=first))
                means = plot.rows.loc[plot.rows["figure"] == figure, "mean"]
                if figure == "seconds" and 0 < 50 * means.min() < means.max():
                    axes.set_yscale("log")
                    axes.yaxis.set_major_formatter("{x:g}")
                elif not figure.endswith("_ratio"):
                    axes.set_ylim(bottom=0)
            counts = plot.rows.loc[plot.rows["figure"] == "cost", "n"]
            repetitions = " to ".join(dict.fromkeys(map(str, (counts.min(), counts.max()))))
            fixed = "".join(f"{key} = {value}. " for key, value in plot.fixed.items())
            title = f"{fixed}Means of {repetitions} repetitions, with 95% intervals"
            page.suptitle("\n".join(filter(None, (about, title))), wrap=True)
            lines = grid[0].get_lines()
            names = [str(line.get_label()) for line in lines]
            page.legend(lines, names, loc="outside lower center", ncols=7, frameon=False)


def _plots(summary: pd.DataFrame, layout: Layout, several: bool) -> Iterator[_Plot]:
    for number, keys in enumerate(layout.grids, 1):
        rows = summary[summary["sweep"] == number] if keys else summary
        across, *rest = ["request"] * layout.online + keys or ["algorithm"]
        lines = rest.pop(0) if rest and not several else "algorithm"
        if not rest:
            yield _Plot(across, lines, {}, rows)
            continue
        for values, own in rows.groupby(rest, sort=False):
            yield _Plot(across, lines, dict(zip(rest, values, strict=True)), own)


def _curves(axes: Axes, plot: _Plot, rows: pd.DataFrame) -> None:
    values = list(dict.fromkeys(rows[plot.across]))
    places = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float)
    if named := not np.isfinite(places).all():
        places = np.arange(len(values), dtype=float)
    if len(values) <= 12:
        names = [_short(str(value)) for value in values]
        slanted = sum(map(len, names)) > 48
        axes.set_xticks(places, names, rotation=25 * slanted, ha="right" if slanted else "center")
    elif plot.across == "request":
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


def _short(name: str) -> str:
    name = Path(name).name if name.startswith("/") else name
    return name if len(name) <= 40 else f"{name[:19]}…{name[-20:]}"
