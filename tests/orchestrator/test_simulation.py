import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import sofbed
from sofbed.orchestrator.config.sweep import points
from sofbed.orchestrator.experiment import algorithms_of
from sofbed.orchestrator.simulation.rows import instance_rows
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
        point = {"sources": {"random": 1 if row["sources.random"] == 1 else 5}}
        point = {"chain": int(row["chain"])} if row["sweep"] == 1 else point
        own = STUDY.replace(**point)
        plan = sofbed.plan(own, row["algorithm"], repetition=row["repetition"])
        assert row["cost"] == plan.cost == pytest.approx(row["link_cost"] + row["setup_cost"])
        assert row["cost_ratio"] == plan.cost / sofbed.plan(own, repetition=row["repetition"]).cost
        assert row["proven"] == (row["algorithm"] == "optimal")
    summary = pd.read_csv("out/summary.csv").query("figure == 'cost' and chain == 3")
    means = table[table.chain == 3].groupby("algorithm", sort=False).cost.mean()
    assert list(summary["mean"]) == pytest.approx(list(means)) and list(summary.n) == [4, 4]
    plots = sorted(file.name for file in Path("out/report").glob("*.svg"))
    assert plots == ["1-chain.svg", "2-sources-random.svg"]
    assert f"{means['sofda']:.3g} (" in Path("out/report.html").read_text()

    # A torn journal loses its last draw alone, and one process gives what several did.
    journal = Path("out/journal.jsonl")
    journal.write_bytes(journal.read_bytes()[:-20])
    said = []
    again = sofbed.simulate(STUDY, "out", jobs=1, progress=said.append)
    assert "15 of 16" in said[0]
    assert again.drop(columns="seconds").equals(table.drop(columns="seconds"))
    assert (again.seconds != table.seconds).sum() == 2
    with pytest.raises(sofbed.InputError, match="differs in seed"):
        sofbed.simulate(STUDY.replace(seed=2), "out")


def test_online_costs_follow_the_convex_function_for_each_algorithm_alone():
    vms = {"s": {"capacity": "300Mbps"}}
    online = sofbed.Experiment(
        **LINE, vms=vms, chain=1, algorithms=["sofda", "st"], online={"requests": 3}
    )
    file = saved(online, Path("lab.json"))
    assert command("simulate", file, "--out", "out").returncode == 0
    for _, own in sofbed.read_results("out").groupby("algorithm"):
        assert list(own.link_cost) == pytest.approx([10, 40, 320])
        assert list(own.setup_cost) == [10, 20, 30]
        assert list(own.accumulated_cost) == pytest.approx([20, 80, 430])
        assert list(own.busiest_link) == pytest.approx([1 / 3, 2 / 3, 1])


def test_draws_without_a_solution_are_counted_and_in_no_mean():
    split = {"links": [{"a": "s", "b": "d", "cost": 3}, {"a": "x", "b": "y"}]}
    study = sofbed.Experiment(
        topology=split, sources="s", destinations={"random": 1}, repetitions=12
    )
    done = command("simulate", saved(study, Path("lab.json")), "--out", "out")
    unsolved = sofbed.read_results("out").cost.isna().sum()
    assert 0 < unsolved < 12 and f"{unsolved} of 12 plans have no solution" in done.stdout
    cost = pd.read_csv("out/summary.csv").set_index("figure").loc["cost"]
    assert (cost["n"], cost["mean"]) == (12 - unsolved, 3)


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
def test_a_wrong_study_is_refused_before_anything_is_made(text, message):
    Path("lab.yaml").write_text(f"topology: softlayer\nsources: Paris\ndestinations: Milan\n{text}")
    with pytest.raises(sofbed.InputError, match=message):
        sofbed.simulate(sofbed.load("lab.yaml"), "out")
    assert not Path("out").exists()


def test_keys_that_a_simulation_cannot_use_are_named():
    idle = sofbed.Experiment(**LINE, delivery="rtp", time_limit="1s", sweep={"video.fps": [24]})
    told = command("simulate", saved(idle, Path("lab.json"))).stderr
    assert "ignores delivery, video.fps" in told and "time_limit: has no effect" in told


def test_a_users_failure_names_its_draw_and_a_changed_file_is_not_mixed_in():
    Path("mine.py").write_text("def plan(problem):\n    return 1 / 0")
    study = STUDY.replace(algorithms="mine.py")
    with pytest.raises(sofbed.InputError, match=r"chain = \d, repetition 1: .*mine.py:2: ZeroDiv"):
        sofbed.simulate(study, "out")
    Path("mine.py").write_text("from sofbed.forest.sofda import sofda as plan")
    with pytest.raises(sofbed.InputError, match="content of a file"):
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

    def ended():
        try:
            return "State:\tZ" in Path(f"/proc/{Path('worker').readlink()}/status").read_text()
        except OSError:
            return True

    until(ended, 10)


def test_swept_files_are_relative_to_the_study():
    Path("lab").mkdir()
    for name, cost in ("one", 1), ("two", 2):
        Path(f"lab/{name}.csv").write_text(f"a,b,cost\ns,d,{cost}")
    study = LINE | {"sweep": {"topology": ["one.csv", "two.csv"]}}
    Path("lab/lab.json").write_text(json.dumps(study))
    assert list(sofbed.simulate(sofbed.load("lab/lab.json").replace(seed=2)).cost) == [1, 2]


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/studies/*")), ids=lambda f: f.name)
def test_the_papers_studies_plan_at_their_last_points(file):
    study = sofbed.load(file)
    study = study.replace(algorithms="sofda", online=study.settings.online and {"requests": 2})
    for point in {point.grid: point for point in points(study.settings.sweep)}.values():
        own = sofbed.Experiment(**point.applied(study.to_dict()))
        assert all(row["cost"] > 0 for row in instance_rows(own.settings, 1, algorithms_of(own)))
