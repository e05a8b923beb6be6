"""Runs real trials for tests."""

import json
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest

import sofbed


class Outcome:
    def __init__(self, table):
        self.table = table
        self.viewers = {row.destination: row for row in table.itertuples()}
        [self.folder] = Path(table.attrs["folder"], "trials").iterdir()
        self.trial = json.loads((self.folder / "trial.json").read_text())
        self.links = pd.read_csv(self.folder / "links.csv", index_col=["from", "to"])


def trusted(experiment, **options):
    """The outcome of a trial that must be trusted.

    A shared machine may be paused by its neighbours. A trial that says so is run again, as a user
    would, but no other doubt is excused.
    """
    for _ in range(4):
        with patch("sofbed.orchestrator.campaign.write_report"):  # a fifth of a short run's time
            outcome = Outcome(sofbed.run(experiment.replace(retries=0), **options))
        if not any(doubt.startswith("CPU starvation") for doubt in outcome.trial["doubts"]):
            break
    assert outcome.trial["doubts"] == []
    assert outcome.table.trusted.all()
    return outcome


def assert_untouched(viewer, seconds):
    assert (viewer.stalls, viewer.rebuffering_s, viewer.finished) == (0, 0, True)
    assert viewer.played_s >= 0.95 * seconds
    assert 1 < viewer.startup_s < 3
    assert viewer.delay_s == pytest.approx(viewer.startup_s, abs=0.3)
    assert viewer.ssim > 0.99
