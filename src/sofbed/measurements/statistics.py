"""Compute means with confidence intervals, and test differences for significance."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sofbed.forest.graph import Floats

_LOWER_QUANTILE = 0.025  # the ends of a 95% interval
_UPPER_QUANTILE = 0.975
_RESAMPLES = 2000
_FEWEST_TO_BOOTSTRAP = 5
_FEWEST_TO_TEST = 3
_SMALLEST_RESAMPLE_ERROR = 0.25  # as a share of the sample's standard error
_ROUNDING_ERROR = 1e-9


class Estimate(NamedTuple):
    """The mean of `n` values, and its 95% confidence interval. What is undefined is NaN."""

    n: int
    mean: float
    low: float
    high: float


def student_intervals(table: pd.DataFrame, groups: list[str], metrics: list[str]) -> pd.DataFrame:
    """Return each group's mean of each metric, with Student's 95% confidence interval.

    The result has the columns in `groups`, the metric's name as `figure`, and `Estimate`'s fields.
    A group's rows must be independent. Missing values are not counted, and a single value has no
    interval. Simulations use this, since it takes one pass however many groups there are.
    """
    numbers = table.astype(dict.fromkeys(metrics, float))
    row_per_value = numbers.melt(
        id_vars=groups, value_vars=metrics, var_name="figure", ignore_index=False
    ).sort_index(kind="stable")
    values = row_per_value.groupby([*groups, "figure"], sort=False)["value"]
    summary = pd.DataFrame({"n": values.count(), "mean": values.mean()})
    margin = values.sem() * stdtrit(summary["n"].to_numpy() - 1, _UPPER_QUANTILE)
    return summary.assign(low=summary["mean"] - margin, high=summary["mean"] + margin).reset_index()


def bootstrap_widened_interval(values: Floats) -> Estimate:
    """Return the mean of independent values, with a 95% confidence interval that allows for skew.

    Campaigns use this, because rebuffering is far from normal: mostly zero, and sometimes large.
    Each end of Student's interval moves out to that of a studentized bootstrap, if that is further
    from the mean. The result is the same every time, and for any order of the values.
    """
    count = len(values)
    mean = float(values.mean()) if count else math.nan
    if count < 2:
        return Estimate(count, mean, low=math.nan, high=math.nan)
    standard_error = float(values.std(ddof=1)) / math.sqrt(count)
    # How many standard errors each end of the interval is from the mean.
    errors_below = errors_above = float(stdtrit(count - 1, _UPPER_QUANTILE))
    if standard_error and count >= _FEWEST_TO_BOOTSTRAP:
        t_values = _bootstrap_t_values(values, mean, standard_error)
        lowest_t, highest_t = np.quantile(t_values, [_LOWER_QUANTILE, _UPPER_QUANTILE])
        errors_below = max(errors_below, float(highest_t))
        errors_above = max(errors_above, float(-lowest_t))
    return Estimate(
        count,
        mean,
        low=mean - errors_below * standard_error,
        high=mean + errors_above * standard_error,
    )


def _bootstrap_t_values(values: Floats, mean: float, standard_error: float) -> Floats:
    """Return the t statistic of each of many resamples of the values."""
    count = len(values)
    rng = np.random.RandomState(0)  # NumPy promises never to change this generator's numbers
    resamples = np.sort(values)[rng.randint(count, size=(_RESAMPLES, count))]
    # A resample that missed every large value has almost no spread, so its t would be infinite.
    resample_errors = np.maximum(
        resamples.std(axis=1, ddof=1) / math.sqrt(count), _SMALLEST_RESAMPLE_ERROR * standard_error
    )
    t_values: Floats = (resamples.mean(axis=1) - mean) / resample_errors
    return t_values


def paired_p_value(differences: Floats) -> float:
    """Return the two-sided p-value of the paired t-test, or 1 for fewer than three pairs.

    The t-test is undefined if all the differences are equal. They get the sign test instead.
    """
    if len(differences) < _FEWEST_TO_TEST or not differences.any():
        return 1.0
    if np.ptp(differences) < _ROUNDING_ERROR:
        return 0.5 ** (len(differences) - 1)
    from scipy.stats import ttest_1samp  # slow to import, and many reports test nothing

    return float(ttest_1samp(differences, popmean=0).pvalue)


def holm_adjusted(p_values: Floats) -> Floats:
    """Return p-values adjusted for multiple comparisons by Holm's step-down method.

    The chance that any true null hypothesis gets an adjusted p-value below a level is at most that
    level, however the tests depend on each other.
    """
    order = np.argsort(p_values, kind="stable")
    tests_left = np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * tests_left)
    return np.minimum(adjusted, 1)
