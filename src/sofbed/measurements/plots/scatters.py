"""Each trial of a campaign as a dot."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sofbed.measurements.plots.canvas import canvas, colour


def distributions(trials: pd.DataFrame, titles: Mapping[str, str], folder: Path) -> Path:
    names, path = list(trials["algorithm"].unique()), folder / "distributions.svg"
    with canvas(11, 1 + 0.45 * len(names), path, path.with_suffix(".pdf")) as page:
        grid = page.subplots(1, len(titles), sharey=True)
        for axes, (figure, title) in zip(grid, titles.items(), strict=True):
            for index, name in enumerate(names):
                own = trials[trials["algorithm"] == name]
                beside = 0.5 * ((np.arange(len(own)) * 0.618 + 0.5) % 1 - 0.5)
                _dots(axes, own.assign(y=index + beside), figure, "y", index)
            axes.set_xlabel(title)
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.locator_params(axis="x", nbins=4)
        grid[0].set_yticks(range(len(names)), names)
        grid[0].set_ylim(len(names) - 0.5, -0.5)
    return path


def cost_against_rebuffering(trials: pd.DataFrame, folder: Path) -> Path:
    names, path = list(trials["algorithm"].unique()), folder / "cost-against-rebuffering.svg"
    with canvas(7, 3.8, path, path.with_suffix(".pdf")) as page:
        axes = page.add_subplot(xlabel="forest cost", ylabel="rebuffering (s)")
        for index, name in enumerate(names):
            _dots(axes, trials[trials["algorithm"] == name], "forest_cost", "rebuffering_s", index)
        keys = [Line2D([], [], ls="", marker="o", color=colour(n)) for n in range(len(names))]
        page.legend(keys, names, loc="outside right upper", frameon=False)
    return path


def _dots(axes: Axes, trials: pd.DataFrame, x: str, y: str, index: int) -> None:
    for marker, own in ("o", trials[trials["trusted"]]), ("x", trials[~trials["trusted"]]):
        axes.plot(own[x], own[y], marker, color=colour(index), ms=5, alpha=0.65)
    axes.grid(True, alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
