"""Plot each trial of a campaign as a dot, or as a cross if it is not trusted."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sofbed.measurements.plots.canvas import canvas, colour

_GOLDEN_RATIO = 0.618  # its multiples, modulo 1, spread evenly however many there are
_BAND_HEIGHT = 0.5  # of one algorithm's dots, as a share of the distance between algorithms


def plot_distributions(trials: pd.DataFrame, titles: Mapping[str, str], folder: Path) -> Path:
    """Plot the trials by algorithm, in a panel for each column in `titles`. Return the SVG file."""
    algorithms = list(trials["algorithm"].unique())
    path = folder / "distributions.svg"
    with canvas(11, 1 + 0.45 * len(algorithms), path, path.with_suffix(".pdf")) as figure:
        [panels] = figure.subplots(1, len(titles), sharey=True, squeeze=False)
        for axes, (column, title) in zip(panels, titles.items(), strict=True):
            for index, algorithm in enumerate(algorithms):
                its_trials = trials[trials["algorithm"] == algorithm]
                # Spread out vertically, so that trials with equal values do not hide each other.
                jitter = (np.arange(len(its_trials)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5
                its_trials = its_trials.assign(height=index + _BAND_HEIGHT * jitter)
                _plot_trials(axes, its_trials, x=column, y="height", dot_colour=colour(index))
            axes.set_xlabel(title)
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.locator_params(axis="x", nbins=4)
        panels[0].set_yticks(range(len(algorithms)), algorithms)
        panels[0].set_ylim(len(algorithms) - 0.5, -0.5)
    return path


def plot_cost_against_rebuffering(trials: pd.DataFrame, folder: Path) -> Path:
    """Plot each trial's rebuffering against its forest's cost. Return the SVG file."""
    algorithms = list(trials["algorithm"].unique())
    path = folder / "cost-against-rebuffering.svg"
    with canvas(7, 3.8, path, path.with_suffix(".pdf")) as figure:
        axes = figure.add_subplot(xlabel="forest cost", ylabel="rebuffering (s)")
        legend_symbols = []
        for index, algorithm in enumerate(algorithms):
            its_trials = trials[trials["algorithm"] == algorithm]
            _plot_trials(
                axes, its_trials, x="forest_cost", y="rebuffering_s", dot_colour=colour(index)
            )
            legend_symbols.append(Line2D([], [], linestyle="", marker="o", color=colour(index)))
        figure.legend(legend_symbols, algorithms, loc="outside right upper", frameon=False)
    return path


def _plot_trials(axes: Axes, trials: pd.DataFrame, x: str, y: str, dot_colour: str) -> None:
    trials_by_marker = {"o": trials[trials["trusted"]], "x": trials[~trials["trusted"]]}
    for marker, rows in trials_by_marker.items():
        axes.plot(rows[x], rows[y], marker, color=dot_colour, markersize=5, alpha=0.65)
    axes.grid(True, alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
