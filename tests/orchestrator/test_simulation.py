"""`sofbed simulate`: its rows, its results folder, and its worker processes."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import sofbed
from sofbed.errors import warn_once
from sofbed.measurements.inputs import Input
from sofbed.orchestrator.config.sweep import points
from sofbed.orchestrator.experiment import algorithms_of
from sofbed.orchestrator.parallel.bundle import ExperimentBundle, UnpackedBundle
from sofbed.orchestrator.simulation.rows import instance_rows
from sofbed.version import __version__
from tests.support import ROOT, SOFBED, command, saved, until

STUDY = sofbed.Experiment(
    topology={"base": "zoo:Abilene", "defaults": {"cost": {"min": 1, "max": 9}}},
    sources={"random": 2},
    destinations={"random": 3},
    vms={"random": 5, "cost": {"min": 1, "max": 5}},
    chain=2,
    algorithms=["sofda", "optimal"],
    repetitions=4,
    sweep=[{"chain": [1, 3]}, {"sources.random": [1, 5]}],
)
LINE = {
    "topology": {"links": [{"a": "s", "b": "d", "capacity": "30Mbps"}]},
    "video": {"bitrate": "10Mbps"},
    "sources": "s",
    "destinations": "d",
}


def test_each_row_is_the_plan_of_its_point_and_repetition():
    table = sofbed.simulate(STUDY, "out")
    assert len(table) == 4 * 4 * 2
    for row in table.to_dict("records"):
        if row["sweep"] == 1:
            experiment = STUDY.replace(chain=int(row["chain"]))
        else:
            experiment = STUDY.replace(sources={"random": int(row["sources.random"])})
        plan = sofbed.plan(experiment, row["algorithm"], repetition=row["repetition"])
        first_algorithms_plan = sofbed.plan(experiment, repetition=row["repetition"])
        assert row["cost"] == plan.cost == pytest.approx(row["link_cost"] + row["setup_cost"])
        assert row["cost_ratio"] == plan.cost / first_algorithms_plan.cost
        assert row["proven"] == (row["algorithm"] == "optimal")
    summary = pd.read_csv("out/summary.csv").query("figure == 'cost' and chain == 3")
    means = table[table.chain == 3].groupby("algorithm", sort=False).cost.mean()
    assert list(summary["mean"]) == pytest.approx(list(means))
    assert list(summary.n) == [4, 4]
    plots = sorted(file.name for file in Path("out/report").glob("*.svg"))
    assert plots == ["1-chain.svg", "2-sources-random.svg"]
    assert f"{means['sofda']:.3g} (" in Path("out/report.html").read_text()

    # A truncated journal loses only its last instance. One process gives the same rows as several.
    journal = Path("out/journal.jsonl")
    journal.write_bytes(journal.read_bytes()[:-20])
    progress_lines = []
    resumed = sofbed.simulate(STUDY, "out", jobs=1, progress=progress_lines.append)
    assert "15 of 16" in progress_lines[0]
    assert resumed.drop(columns="seconds").equals(table.drop(columns="seconds"))
    assert (resumed.seconds != table.seconds).sum() == 2
    with pytest.raises(sofbed.InputError, match="differs in seed"):
        sofbed.simulate(STUDY.replace(seed=2), "out")


def make_folder_older(folder):
    """Make a folder look as if version 0.1.0 began it, without `retries` and `video.fps`."""
    manifest_file = folder / "results.json"
    manifest = json.loads(manifest_file.read_text())
    manifest["sofbed"] = "0.1.0"
    del manifest["experiment"]["retries"]
    del manifest["experiment"]["video"]["fps"]
    manifest_file.write_text(json.dumps(manifest))

    journal = folder / "journal.jsonl"
    first_line, *_ = journal.read_text().splitlines()
    key, rows = json.loads(first_line)
    for row in rows:
        del row["sofbed"]
    journal.write_text(json.dumps([key, rows]) + "\n")


def test_a_folder_from_a_version_with_fewer_keys_is_resumed_with_a_warning(caplog):
    warn_once.cache_clear()
    sweep = {"video": [{"bitrate": "5Mbps"}, {"bitrate": "20Mbps"}]}
    experiment = sofbed.Experiment(**LINE, sweep=sweep)
    table = sofbed.simulate(experiment, "out", jobs=1)
    assert caplog.messages == []
    make_folder_older(Path("out"))

    with pytest.raises(sofbed.InputError, match=r"\(it differs in retries\)"):
        sofbed.simulate(experiment.replace(retries=5), "out", jobs=1)
    caplog.clear()

    # The second point is planned now. It keeps its label, although its value has gained a key.
    newer_sweep = {"video": [value | {"fps": 30} for value in sweep["video"]]}
    progress_lines = []
    resumed = sofbed.simulate(
        experiment.replace(sweep=newer_sweep), "out", jobs=1, progress=progress_lines.append
    )
    assert "out already holds 1 of 2 instances." in progress_lines
    assert resumed.drop(columns="seconds").equals(table.drop(columns="seconds"))
    [warning] = caplog.messages
    assert "0.1.0" in warning
    assert __version__ in warning
    report = Path("out/report.html").read_text()
    assert f"sofbed 0.1.0 (1 of 2) and sofbed {__version__} (1 of 2)" in report


def test_online_costs_follow_the_convex_function_for_each_algorithm_alone():
    vms = {"s": {"capacity": "300Mbps"}}
    online = sofbed.Experiment(
        **LINE, vms=vms, chain=1, algorithms=["sofda", "st"], online={"requests": 3}
    )
    file = saved(online, Path("lab.json"))
    assert command("simulate", file, "--out", "out").returncode == 0
    for _, rows in sofbed.read_results("out").groupby("algorithm"):
        assert list(rows.link_cost) == pytest.approx([10, 40, 320])
        assert list(rows.setup_cost) == [10, 20, 30]
        assert list(rows.accumulated_cost) == pytest.approx([20, 80, 430])
        assert list(rows.busiest_link) == pytest.approx([1 / 3, 2 / 3, 1])


def test_unsolved_instances_are_counted_and_left_out_of_the_means():
    disconnected = {"links": [{"a": "s", "b": "d", "cost": 3}, {"a": "x", "b": "y"}]}
    study = sofbed.Experiment(
        topology=disconnected, sources="s", destinations={"random": 1}, repetitions=12
    )
    done = command("simulate", saved(study, Path("lab.json")), "--out", "out")
    unsolved = sofbed.read_results("out").cost.isna().sum()
    assert 0 < unsolved < 12
    assert f"{unsolved} of 12 plans have no solution" in done.stdout
    cost = pd.read_csv("out/summary.csv").set_index("figure").loc["cost"]
    assert cost["n"] == 12 - unsolved
    assert cost["mean"] == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep:\n  seed: [1]\n  sede: [1]", r'lab.yaml:6: sweep.*sede.*Did you mean "seed"'),
        ("sweep: {sources.random: [1]}", 'sources has no part "random"'),
        ("sweep: {chain: [0, x y, 99]}", "with chain = 99"),
        ("sweep: {seed: [1, 1]}", "listed twice"),
        ("sweep: {seed: 4}", "expected a list"),
        ("sweep: {algorithms: [st]}", "cannot be swept"),
        ("online: {requests: 2}", "no cost would grow"),
    ],
)
def test_a_wrong_experiment_is_refused_before_its_folder_is_created(text, message):
    Path("lab.yaml").write_text(f"topology: softlayer\nsources: Paris\ndestinations: Milan\n{text}")
    with pytest.raises(sofbed.InputError, match=message):
        sofbed.simulate(sofbed.load("lab.yaml"), "out")
    assert not Path("out").exists()


def test_keys_that_a_simulation_cannot_use_are_named():
    experiment = sofbed.Experiment(
        **LINE, delivery="rtp", time_limit="1s", sweep={"video.fps": [24]}
    )
    warnings = command("simulate", saved(experiment, Path("lab.json"))).stderr
    assert "ignores delivery, video.fps" in warnings
    assert "time_limit: has no effect" in warnings


def test_a_users_failure_names_its_instance_and_a_changed_file_is_not_mixed_in():
    Path("mine.py").write_text("def plan(problem):\n    return 1 / 0")
    study = STUDY.replace(algorithms="mine.py")
    with pytest.raises(sofbed.InputError, match=r"chain = \d, repetition 1: .*mine.py:2: ZeroDiv"):
        sofbed.simulate(study, "out")
    Path("mine.py").write_text("from sofbed.forest.sofda import sofda as plan")
    with pytest.raises(sofbed.InputError, match=r"differs in .*mine\.py"):
        sofbed.simulate(study, "out")


def test_workers_end_with_a_killed_parent():
    Path("mine.py").write_text(
        "import os, threading\n"
        "def plan(problem):\n    os.symlink(str(os.getpid()), 'worker'); threading.Event().wait()"
    )
    file = saved(STUDY.replace(algorithms="mine.py"), Path("lab.json"))
    with subprocess.Popen([*SOFBED, "simulate", file, "--jobs", "1"]) as parent:
        try:
            until(Path("worker").is_symlink)
        finally:
            parent.kill()

    def worker_has_ended():
        try:
            return "State:\tZ" in Path(f"/proc/{Path('worker').readlink()}/status").read_text()
        except OSError:
            return True

    assert until(worker_has_ended, 10)


@pytest.mark.parametrize(
    ("version_module", "message"),
    [(SimpleNamespace(__version__="9.9"), "it has sofbed 9.9"), (None, "or an older one")],
)
def test_a_worker_with_another_version_is_refused(version_module, message, monkeypatch):
    def call_on_worker(function, *arguments):
        return function(*arguments)

    bundle = ExperimentBundle(sofbed.Experiment(**LINE), inputs=[])
    bundle.deliver(call_on_worker)
    monkeypatch.setitem(sys.modules, "sofbed.version", version_module)
    with pytest.raises(sofbed.SofbedError, match=f"{message}. Install sofbed {__version__}"):
        bundle.deliver(call_on_worker)


def test_a_worker_refuses_an_input_file_that_has_changed():
    file = Path("mine.py").absolute()
    file.write_text("# first version")
    bundle = ExperimentBundle(sofbed.Experiment(**LINE), [Input.of(file)], shared_disk=True)
    file.write_text("# second version")
    with pytest.raises(sofbed.SofbedError, match=r"mine\.py on .* differs from the one"):
        UnpackedBundle(bundle.settings).require([Input.of(file)])


def test_swept_files_are_relative_to_the_study():
    Path("lab").mkdir()
    for name, cost in ("one", 1), ("two", 2):
        Path(f"lab/{name}.csv").write_text(f"a,b,cost\ns,d,{cost}")
    study = LINE | {"sweep": {"topology": ["one.csv", "two.csv"]}}
    Path("lab/lab.json").write_text(json.dumps(study))
    assert list(sofbed.simulate(sofbed.load("lab/lab.json").replace(seed=2)).cost) == [1, 2]


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("examples/studies/*")), ids=lambda file: file.name
)
def test_the_papers_studies_plan_at_their_last_points(file):
    study = sofbed.load(file)
    study = study.replace(algorithms="sofda", online=study.settings.online and {"requests": 2})
    last_point_by_grid = {point.grid: point for point in points(study.settings.sweep)}
    for point in last_point_by_grid.values():
        experiment = sofbed.Experiment(**point.applied(study.to_dict()))
        rows = list(instance_rows(experiment.settings, 1, algorithms_of(experiment)))
        assert rows
        assert all(row["cost"] > 0 for row in rows)
