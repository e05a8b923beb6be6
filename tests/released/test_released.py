"""Folders that a release wrote open whole. They lack only their reports, and name made-up paths."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import sofbed

KEPT = Path(__file__).parent / "format-1"


@pytest.fixture(autouse=True)
def _copies():
    shutil.copytree(KEPT, ".", dirs_exist_ok=True)


def test_the_trials_figures():
    table = sofbed.read_results("trials").set_index(["delivery", "destination"])
    assert list(table.index) == [
        (how, who) for how in ("tcp", "rtp") for who in ("Köln", "NA", "010")
    ]
    figures = ["startup_s", "stalls", "rebuffering_s", "played_s", "ssim", "finished", "trusted"]
    assert list(table.loc[("tcp", "Köln"), figures]) == [2.404, 1, 0.9, 3, 1, True, True]
    assert list(table.loc[("rtp", "Köln"), figures]) == [1.667, 1, 2.8, 0.2, 0.5568, False, True]
    assert list(table.requested_s) == [0, 0, 1, 0, 0, 1.006]


def test_the_simulations_figures():
    table = sofbed.read_results("simulation")
    assert list(table.algorithm) == ["sofda", "st", "optimal"] * 4
    assert list(table.cost[:3]) == [16.531842, 20.093155, 16.531842]
    assert list(table.proven) == [False, False, True] * 4


@pytest.mark.parametrize(
    ("kind", "go_on", "shown"),
    [("trials", sofbed.run, "1.68"), ("simulation", sofbed.simulate, "20.6")],
)
def test_it_gets_a_report_and_its_own_experiment_finds_it_complete(kind, go_on, shown):
    before = sofbed.read_results(kind)
    assert shown in sofbed.write_report(kind).read_text().split("<table")[1]
    after = go_on(sofbed.load(f"{kind}/experiment.yaml"), kind)
    pd.testing.assert_frame_equal(after[before.columns], before)
    before, after = (pd.read_csv(own / kind / "summary.csv") for own in (KEPT, Path()))
    pd.testing.assert_frame_equal(after[before.columns], before)


def test_its_experiments_mean_what_they_did():
    for file in "sofda-1-p1", "sofda-1-p2":
        assert sofbed.plan(sofbed.load(f"trials/trials/{file}/experiment.yaml")).cost == 6
    again = sofbed.simulate(sofbed.load("simulation/experiment.yaml"), "again", jobs=1)
    assert list(again.cost) == pytest.approx(list(sofbed.read_results("simulation").cost))
