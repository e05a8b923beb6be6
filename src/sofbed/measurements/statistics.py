"""Means and their confidence intervals."""

import pandas as pd
from scipy.special import stdtrit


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
