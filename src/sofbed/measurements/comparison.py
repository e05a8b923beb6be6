"""Algorithms compared over a campaign's trials. `docs/reports.md` gives each rule's reason."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sofbed.measurements.analysis import DEFAULT_STALL_THRESHOLD_S
from sofbed.measurements.statistics import (
    Estimate,
    bootstrap_widened_interval,
    holm_adjusted,
    paired_p_value,
)

FIGURES = [
    *("startup_s", "rebuffering_s", "stalls", "skipped_s", "delay_s"),
    *("ssim", "psnr_db", "vmaf", "forest_cost"),
]
COMPARED = "startup_s", "rebuffering_s"
_LEVEL = 0.05


def by_trial(viewers: pd.DataFrame, point: list[str]) -> pd.DataFrame:
    """A row for each trial, with the means of its viewers, of which `blank` never had a picture."""
    table = viewers.astype(dict.fromkeys(FIGURES, float))
    table["blank"] = table["startup_s"].isna()
    for figure in "startup_s", "delay_s":  # it waited at least as long as it was watched
        table.loc[table["blank"], figure] = table["watched_s"]
    for figure in "ssim", "psnr_db", "vmaf":
        if table[figure].notna().any():
            table.loc[table["blank"], figure] = 0
        # Those whom a change has touched have no score, and the rest would flatter the mean.
        lacking = table[figure].isna().groupby([table[key] for key in (*point, "algorithm")])
        table.loc[lacking.transform("any"), figure] = math.nan
    trials = table.groupby([*point, "algorithm", "repetition", "trial"], sort=False)
    ways = dict.fromkeys(FIGURES, "mean") | {
        "blank": "sum",
        "trusted": "all",
        "destination": "count",
    }
    return trials.agg(ways).rename(columns={"destination": "viewers"}).reset_index()


@dataclass(frozen=True)
class Comparison:
    counted: pd.DataFrame  # the trials
    summary: pd.DataFrame
    differences: pd.DataFrame

    @classmethod
    def of(cls, trials: pd.DataFrame, point: list[str], trusted_only: bool) -> "Comparison":
        counted, summary, differences = [], [], []
        for labels, own in at_each_point(trials, point):
            usable = own[own["trusted"]] if trusted_only else own
            # A repetition counts for all algorithms or for none, so that none loses its bad draws.
            present = usable.groupby("repetition")["algorithm"].transform("count")
            counted.append(paired := usable[present == usable["algorithm"].nunique()])
            algorithms = list(own["algorithm"].unique())
            summary += [labels | row for row in _summary(paired, algorithms)]
            differences += [labels | row for row in _differences(paired)]
        table = pd.DataFrame(
            differences,
            columns=[*point, "algorithm", "against", "figure", *Estimate._fields, "p", "censored"],
        )
        table["p"] = holm_adjusted(table["p"].to_numpy(float))
        apart = (table["p"] < _LEVEL) & (table["low"] * table["high"] > 0)
        # A viewer without a picture has only a lower bound, which a slow viewer can exceed.
        table["established"] = apart & ~table.pop("censored").astype(bool)
        return cls(pd.concat(counted), pd.DataFrame(summary), table)


def at_each_point(
    table: pd.DataFrame, point: list[str]
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if not point:
        yield {}, table
        return
    for values, own in table.groupby(point, sort=False):
        yield dict(zip(point, values, strict=True)), own


def _summary(trials: pd.DataFrame, algorithms: list[str]) -> Iterator[dict[str, Any]]:
    for algorithm, figure in itertools.product(algorithms, FIGURES):
        own = trials[trials["algorithm"] == algorithm]
        found = bootstrap_widened_interval(own[figure].dropna().to_numpy(float))
        most = {"ssim": 1, "vmaf": 100, "psnr_db": 100}.get(figure, math.inf)
        low, high = np.clip([found.low, found.high], 0, most).tolist()
        row = {
            "algorithm": algorithm,
            "figure": figure,
            **found._replace(low=low, high=high)._asdict(),
        }
        yield row | {"viewers_without_picture": int(own["blank"].sum())}


def _differences(trials: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for figure in COMPARED:
        wide = trials.pivot(index="repetition", columns="algorithm", values=figure)
        for against, algorithm in itertools.combinations(trials["algorithm"].unique(), 2):
            values = (wide[algorithm] - wide[against]).to_numpy(float)
            row = {"algorithm": algorithm, "against": against, "figure": figure}
            better = algorithm if values.mean() < 0 else against
            censored = trials.loc[trials["algorithm"] == better, "blank"].any()
            yield (
                row
                | bootstrap_widened_interval(values)._asdict()
                | {"p": paired_p_value(values), "censored": censored}
            )


def prediction(trials: pd.DataFrame, point: list[str]) -> dict[str, Any]:
    """How well forest cost foretells rebuffering: across a point's draws, and within one draw."""
    both = ["forest_cost", "rebuffering_s"]
    # Algorithms often find the same forest, which then counts once.
    same = trials.assign(cost=trials["forest_cost"].map("{:.9g}".format))
    forests = same.groupby([*point, "repetition", "cost"])[both].mean().reset_index()
    ranks = forests.groupby(point)[both].rank(pct=True) if point else forests[both].rank()
    with warnings.catch_warnings(action="ignore"):  # about values that are all alike
        rank = np.corrcoef(ranks.to_numpy(float).T)[0, 1] if len(forests) > 2 else math.nan
    agree = pairs = 0
    for _, own in forests.groupby([*point, "repetition"]):
        for one, other in itertools.combinations(own[both].to_numpy(), 2):
            cost, rebuffering = one - other
            if abs(rebuffering) > DEFAULT_STALL_THRESHOLD_S:
                pairs, agree = pairs + 1, agree + int(cost * rebuffering > 0)
    return {"rank": float(rank), "agree": agree, "pairs": pairs}
