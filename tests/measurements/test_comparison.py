"""The rules by which algorithms are compared. `docs/reports.md` lists them."""

import numpy as np
import pandas as pd
import pytest

import sofbed
from sofbed.measurements.comparison import Comparison, cost_as_predictor, trial_means
from sofbed.measurements.scoring import analyse, viewer_row
from tests.measurements.campaigns import campaign, trial, viewer, viewer_without_video


def compare(viewers_table):
    return Comparison.of(trial_means(viewers_table, []), [], trusted_only=True)


def summary_of(trials, metric):
    summary = compare(sofbed.read_results(campaign(trials))).summary
    return summary[summary.figure == metric].set_index("algorithm")


def test_copies_of_one_algorithm_seldom_differ_significantly():
    [playback] = analyse(trial("a", 1))
    common_cells = viewer_row(playback) | {"forest_cost": 1, "trusted": True}
    rng = np.random.RandomState(2)
    false_findings = 0
    for _ in range(60):
        rows = []
        for repetition, instance_rebuffering_s in enumerate(rng.exponential(5, 10)):
            for algorithm in "a", "a#2", "a#3":
                cells = {
                    "algorithm": algorithm,
                    "repetition": repetition,
                    "trial": f"{algorithm}-{repetition}",
                    "rebuffering_s": instance_rebuffering_s + rng.exponential(),
                    "startup_s": rng.normal(2, 0.1),
                }
                rows.append(common_cells | cells)
        if compare(pd.DataFrame(rows)).differences.established.any():
            false_findings += 1
    assert false_findings <= 3


def test_quality_has_no_mean_unless_every_viewer_with_video_has_a_score():
    partly_scored = [viewer("d"), viewer("e", ssim=None)]
    all_scored = [viewer("d"), viewer("e")]
    trials = [
        trial("a", 1, partly_scored),
        trial("a", 2, all_scored),
        trial("b", 1, all_scored),
        trial("b", 2, all_scored),
    ]
    assert dict(summary_of(trials, "ssim").n) == {"a": 0, "b": 2}


def test_a_score_that_nobody_has_is_not_zero_for_a_viewer_without_video():
    assert summary_of([trial("a", 1, [viewer_without_video()])], "vmaf").n["a"] == 0


def test_an_algorithm_with_no_trusted_trial_is_left_out_alone():
    trials = [trial("a", 1), trial("b", 1, reasons_to_distrust=["CPU starvation"])]
    assert dict(summary_of(trials, "startup_s").n) == {"a": 1, "b": 0}


@pytest.mark.parametrize(("stall_threshold_s", "pairs"), [(0.25, 2), (0.5, 1)])
def test_forests_differ_in_rebuffering_only_by_more_than_the_threshold(stall_threshold_s, pairs):
    columns = ["repetition", "forest_cost", "rebuffering_s"]
    # In repetition 1, two algorithms found the same forest. It counts once.
    rows = [(1, 10, 0.0), (1, 10, 0.0), (1, 20, 3.0), (2, 10, 0.4), (2, 20, 0.0)]
    predictor = cost_as_predictor(pd.DataFrame(rows, columns=columns), [], stall_threshold_s)
    assert predictor.pairs == pairs
    assert predictor.agreeing_pairs == 1
