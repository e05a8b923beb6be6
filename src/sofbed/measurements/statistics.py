"""Means, their confidence intervals, and tests of differences."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from sofbed.forest.graph import Floats

_RESAMPLES = 2000
_BOOTSTRAP_FROM = 5  # values
_LEAST_SPREAD = 0.25


class Estimate(NamedTuple):
    n: int
    mean: float
    low: float
    high: float


def mean_intervals(table: pd.DataFrame, groups: list[str], figures: list[str]) -> pd.DataFrame:
    """A row for each group and figure: `n`, `mean`, and Student's 95% interval, `low` to `high`.

    A group's rows must be independent. Missing values are not counted, and one has no interval.
    """
    numbers = table.astype(dict.fromkeys(figures, float))
    long = numbers.melt(groups, figures, "figure", "value", ignore_index=False)
    values = long.sort_index(kind="stable").groupby([*groups, "figure"], sort=False)["value"]
    summary = pd.DataFrame({"n": values.count(), "mean": values.mean()})
    margin = values.sem() * stdtrit(summary["n"].to_numpy() - 1, 0.975)
    return summary.assign(low=summary["mean"] - margin, high=summary["mean"] + margin).reset_index()


def estimate(values: Floats) -> Estimate:
    """The mean of independent values, with a 95% interval.

    Rebuffering is far from normal: mostly nothing, and now and then a lot. So each end of Student's
    interval moves out to that of a studentized bootstrap, where that lies further.
    """
    count, mean = len(values), float(values.mean()) if len(values) else math.nan
    if count < 2:
        return Estimate(count, mean, math.nan, math.nan)
    error = float(values.std(ddof=1)) / math.sqrt(count)
    below = above = float(stdtrit(count - 1, 0.975))
    if error and count >= _BOOTSTRAP_FROM:
        # Sorted, so that the trials' order does not matter. NumPy keeps this generator's numbers.
        drawn = np.sort(values)[np.random.RandomState(0).randint(count, size=(_RESAMPLES, count))]
        # A resample that missed every large value has next to no spread, and no finite pivot.
        errors = np.maximum(drawn.std(axis=1, ddof=1) / math.sqrt(count), _LEAST_SPREAD * error)
        least, most = np.quantile((drawn.mean(axis=1) - mean) / errors, [0.025, 0.975])
        below, above = max(below, float(most)), max(above, float(-least))
    return Estimate(count, mean, mean - below * error, mean + above * error)


def p_value(differences: Floats) -> float:
    """Of the paired t-test. Values that are all alike have no spread, and get the sign test's."""
    if (count := len(differences)) < 3 or not differences.any():
        return 1.0
    if np.ptp(differences) < 1e-9:
        return 0.5 ** (count - 1)
    pivot = differences.mean() / differences.std(ddof=1) * math.sqrt(count)
    return float(2 * stdtr(count - 1, -abs(pivot)))


def holm(p_values: Floats) -> Floats:
    """Adjusted so that the chance of any false finding among them all is at most the level."""
    order, adjusted = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
