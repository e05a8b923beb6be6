import csv
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sofbed
from sofbed.measurements.comparison import Comparison, by_trial
from tests.measurements.campaigns import VIEWER, campaign
from tests.support import command


def stalled(*seconds):
    return {f"d{n}": {"rebuffering_s": own} for n, own in enumerate(seconds)}


def summary(folder, figure):
    sofbed.write_report(folder)
    table = pd.read_csv(folder / "summary.csv")
    return table[table.figure == figure].set_index("algorithm")


def test_the_unit_is_the_trial_and_differences_are_paired():
    # The draws differ by far more than the algorithms do.
    trials = [
        (name, n, stalled(*[10 * n + extra + n % 2 * extra / 10] * 5), {})
        for n in range(1, 7)
        for name, extra in (("a", 0), ("b", 1))
    ]
    means = summary(folder := campaign(trials), "rebuffering_s")
    assert (list(means.n), list(means["mean"])) == ([6, 6], pytest.approx([35, 36.05]))
    assert means.low["b"] < means["mean"]["a"]
    page = (folder / "report.html").read_text()
    assert "a has 1.05 s less rebuffering than b." in page and "No other difference" in page


def test_the_same_algorithm_twice_is_seldom_told_apart():
    dice, alarms = np.random.RandomState(2), 0
    for _ in range(60):
        rows = [
            VIEWER
            | {"algorithm": name, "repetition": n, "trial": f"{name}{n}", "destination": "d"}
            | {"rebuffering_s": draw + dice.exponential(), "startup_s": dice.normal(2, 0.1)}
            | {"forest_cost": 1, "trusted": True}
            for n, draw in enumerate(dice.exponential(5, 10))
            for name in ("a", "a#2", "a#3")
        ]
        comparison = Comparison.of(by_trial(pd.DataFrame(rows), []), [], trusted_only=True)
        alarms += comparison.differences.established.any()
    assert alarms <= 3


def test_an_untrusted_trial_takes_its_whole_repetition_out():
    trials = [("a", 1, stalled(1), {}), ("b", 1, stalled(1), {}), ("a", 2, stalled(9), {})]
    folder = campaign([*trials, ("b", 2, stalled(9), {"doubts": ["CPU starvation"]})])
    assert list(summary(folder, "rebuffering_s")["mean"]) == [1, 1]
    page = (folder / "report.html").read_text()
    assert "2 of 4 trials are left out" in page and "UNTRUSTED TRIALS INCLUDED" in page
    assert "5.00 (0.00 to" in page and "No difference" in page


def test_a_viewer_without_a_picture_makes_every_mean_worse():
    blank = {"startup_s": None, "delay_s": None, "ssim": None, "rebuffering_s": 10}
    folder = campaign([("a", 1, {"d": {}, "e": blank}, {})])
    means = [summary(folder, f)["mean"]["a"] for f in ("startup_s", "rebuffering_s", "ssim")]
    assert means == [6.5, 5, 0.5]
    assert "| a | ≥ 6.50 | ≥ 5.00 | 1 | 1 |" in (folder / "report/tables.md").read_text()


def test_quality_has_no_mean_unless_every_viewer_with_a_picture_has_a_score():
    partly, wholly = {"d": {}, "e": {"ssim": None}}, {"d": {}, "e": {}}
    trials = [("a", 1, partly), ("a", 2, wholly), ("b", 1, wholly), ("b", 2, wholly)]
    assert dict(summary(campaign([(*own, {}) for own in trials]), "ssim").n) == {"a": 0, "b": 2}


def test_a_campaign_with_no_trusted_trial_has_no_answer():
    folder = campaign([("a", 1, stalled(3), {"doubts": ["CPU starvation"]})])
    assert summary(folder, "rebuffering_s").n["a"] == 0
    assert "| a | n/a | n/a | 0 | 0 |" in (folder / "report/tables.md").read_text()


def test_names_stay_text_and_a_browser_finds_no_fault():
    names = ["<script>alert(1)</script>", "=1+1", r"\input{x}_$", '"><img src=x>']
    trials = [
        (names[2], n, {name: {} for name in names}, {"point": {"sweep": 1, "sources": value}})
        for n in (1, 2)
        for value in names[:2]
    ]
    folder = campaign(trials, sweep=[{"sources": names[:2]}])
    assert command("report", folder).stdout == "out/report.html\n"

    # With no network at all, so that the browser can reach nobody.
    sealed = "unshare", "--user", "--map-root-user", "--net"
    options = "--headless", "--no-sandbox", "--user-data-dir=profile", "--enable-logging=stderr"
    page = (folder / "report.html").absolute().as_uri()
    browser = subprocess.run(
        [*sealed, "chromium", *options, "--dump-dom", page],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "CONSOLE" not in browser.stderr  # where a request that the page's policy blocks is told
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in browser.stdout
    assert "<script" not in browser.stdout and "<img src=x" not in browser.stdout
    assert all(
        url.startswith(("data:", "#")) for url in re.findall('(?:src|href)="(.*?)"', browser.stdout)
    )

    latex = (folder / "report/tables.tex").read_text()
    assert (
        r"\textless{}script\textgreater{}" in latex and r"\textbackslash{}input\{x\}\_\$" in latex
    )
    assert "<script>" not in (folder / "report/tables.md").read_text()
    for file in folder.glob("*.csv"):
        assert not [
            c for row in csv.reader(file.read_text().splitlines()) for c in row if c.startswith("=")
        ]
    assert set(sofbed.read_results(folder).destination) == set(names)
    assert {file.suffix for file in folder.glob("report/1-*")} == {".svg", ".pdf", ".png"}


def test_another_folder_is_refused():
    done = command("report", ".")
    assert (
        done.returncode == 2
        and "not a results folder" in done.stderr
        and not list(Path().iterdir())
    )


def test_a_blank_screen_never_beats_a_slow_one():
    blank = {"d": {"startup_s": None, "rebuffering_s": 10}}
    trials = [("dark", n, blank, {}) for n in range(1, 9)]
    trials += [("slow", n, stalled(20 + n / 10), {}) for n in range(1, 9)]
    page = sofbed.write_report(campaign(trials)).read_text()
    assert "less rebuffering than" not in page and "slow has 11 s less startup" in page


def test_a_table_that_a_killed_run_left_behind_is_made_again():
    folder = campaign([("a", 1, stalled(3), {})])
    (folder / "viewers.csv").unlink()
    assert summary(folder, "rebuffering_s").n["a"] == 1
