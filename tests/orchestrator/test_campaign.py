"""What a campaign does with each attempt's verdict. `tests/trials` has it on the real testbed."""

import errno
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sofbed
from sofbed.orchestrator import campaign
from sofbed.orchestrator.trial_matrix import trials_of
from tests.measurements.campaigns import write_trial
from tests.support import fork


@pytest.fixture
def script(monkeypatch):
    """The verdicts of the attempts to come. After them, all are trusted."""
    verdicts = []

    def attempt(agenda, job, inputs, folder, say, lab):
        trial = agenda.trial(job)
        verdict = verdicts.pop(0) if verdicts else "trusted"
        if verdict == "failed":
            (folder / "error.txt").write_text("it broke")
        elif isinstance(verdict, str):
            doubts = ["a doubt"] * (verdict == "untrusted")
            write_trial(folder, trial.plan.algorithm, trial.job.repetition, {"d": {}}, doubts)
        else:
            raise verdict

    monkeypatch.setattr(campaign, "attempt", attempt)
    for name in "require_testbed", "prepare", "write_report":
        monkeypatch.setattr(campaign, name, lambda *_: None)
    return verdicts


def record():
    return [(row.verdict, row.folder) for row in pd.read_csv("out/attempts.csv").itertuples()]


def test_retries_are_bounded_and_all_on_record(script):
    script += ["failed", "untrusted", "trusted", "untrusted", "untrusted", "failed", "failed"]
    table = sofbed.run(fork(repetitions=2, retries=2), "out")
    assert (list(table.trusted), list(table.attempt), script) == ([True, False], [3, 2], ["failed"])
    assert record() == [
        ("failed", "attempts/sofda-1.1"),
        ("untrusted", "attempts/sofda-1.2"),
        ("trusted", "trials/sofda-1"),
        ("untrusted", "attempts/sofda-2.1"),
        ("untrusted", "trials/sofda-2"),
        ("failed", "attempts/sofda-2.3"),
    ]


def test_a_failed_trial_does_not_end_the_campaign_but_three_in_a_row_do(script):
    script += ["failed", "trusted", "failed", "failed", "failed"]
    experiment = fork(repetitions=7)
    with pytest.raises(sofbed.TrialError, match=r"(?s)it broke.*6 of 7 trials are missing"):
        sofbed.run(experiment, "out")
    assert list(sofbed.read_results("out").repetition) == [2]
    assert list(sofbed.run(experiment, "out").repetition) == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_it_goes_on_after_an_interruption(script, fault):
    script += ["trusted", fault]
    with pytest.raises(type(fault)):
        sofbed.run(fork(repetitions=2), "out")
    assert len(sofbed.read_results("out")) == 1
    assert list(sofbed.run(fork(repetitions=2), "out").attempt) == [1, 2]
    assert record()[1] == ("interrupted", "attempts/sofda-2.1")


def test_an_attempt_that_was_whole_when_the_run_died_is_not_run_again(script):
    sofbed.run(fork(), "out")
    Path("out/attempts").mkdir()
    Path("out/trials/sofda-1").rename("out/attempts/sofda-1.1")
    script.append("failed")
    assert sofbed.run(fork(), "out").trusted.all() and script


def test_a_folder_alone_runs_again_wherever_it_is_moved(script):
    Path("lab").mkdir()
    Path("lab/net.csv").write_text("a,b\ns,d")
    Path("lab/rate").write_text("0 1\n1 2")
    Path("lab/mine.py").write_text("from sofbed.forest.sofda import sofda as plan")
    Path("lab/vnf.sh").write_text("cat")
    Path("lab/lab.yaml").write_text(
        "topology: {base: net.csv, defaults: {trace: rate}}\nsources: s\ndestinations: d\n"
        "vms: s\nchain: [{command: sh vnf.sh}]\nalgorithms: mine.py"
    )
    sofbed.run(sofbed.load("lab/lab.yaml"), "out")
    shutil.rmtree("lab")
    Path("out").rename("moved")
    again, said = sofbed.load("moved/experiment.yaml"), []
    sofbed.run(again, "moved", progress=said.append)
    assert "already holds 1 of 1" in said[0]
    assert len(sofbed.run(again, "second")) == 1
    assert len(list(Path("second/inputs").glob("*/*"))) == 4


def test_a_repetition_has_one_draw_and_its_own_order():
    experiment = fork(
        topology={"base": "testbed14", "defaults": {"cost": {"min": 1, "max": 9}}},
        sources={"random": 2},
        destinations={"random": 3},
        vms="all",
        algorithms=["sofda", "est", "sofda"],
        sweep={"delivery": ["tcp", "rtp"]},
        repetitions=3,
    )
    trials = list(trials_of(experiment))
    assert len({trial.name for trial in trials}) == 18
    assert [trial.name for trial in trials_of(experiment)] == [trial.name for trial in trials]
    rounds = [trials[start : start + 6] for start in (0, 6, 12)]
    assert all(trial.scenario == own[0].scenario for own in rounds for trial in own)
    assert rounds[0][0].scenario != rounds[1][0].scenario
    assert len({tuple(trial.job[1:] for trial in own) for own in rounds}) == 3


def test_a_sweep_in_another_order_is_another_experiment(script):
    sweep = {"seed": [1, 2], "delivery": ["tcp", "rtp"]}
    sofbed.run(fork(sweep=sweep), "out")
    with pytest.raises(sofbed.InputError, match="differs in sweep"):
        sofbed.run(fork(sweep=dict(reversed(sweep.items()))), "out")
