"""Algorithms compared over a campaign's trials. `docs/reports.md` gives each rule's reason."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from sofbed.measurements.statistics import Estimate, estimate, holm, p_value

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
            differences, columns=[*point, "algorithm", "against", "figure", *Estimate._fields, "p"]
        )
        table["p"] = holm(table["p"].to_numpy(float))
        table["established"] = (table["p"] < _LEVEL) & (table["low"] * table["high"] > 0)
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
        found = estimate(own[figure].dropna().to_numpy(float))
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
            yield row | estimate(values)._asdict() | {"p": p_value(values)}


def prediction(trials: pd.DataFrame, point: list[str]) -> dict[str, Any]:
    """How well forest cost foretells rebuffering: over all trials, and within one draw."""
    with warnings.catch_warnings(action="ignore"):  # about values that are all alike
        rank = (
            spearmanr(trials["forest_cost"], trials["rebuffering_s"]) if len(trials) > 2 else None
        )
    agree = pairs = 0
    for _, own in trials.groupby([*point, "repetition"]):
        for one, other in itertools.combinations(
            own[["forest_cost", "rebuffering_s"]].to_numpy(), 2
        ):
            cost, rebuffering = one - other
            if abs(cost) > 1e-9 * one[0] and rebuffering:
                pairs, agree = pairs + 1, agree + int(cost * rebuffering > 0)
    return {"rank": float(rank.statistic) if rank else math.nan, "agree": agree, "pairs": pairs}
