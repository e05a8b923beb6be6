"""What the commands print, and their exit statuses."""

import json
import os
import shutil
from pathlib import Path

import pytest

import sofbed
from sofbed.version import __version__
from tests.support import ROOT, command, fork, links, saved

DEMO = ROOT / "examples/demo.yaml"


def test_plan_prints_a_tree_or_only_json():
    file = saved(fork(), Path("lab.json"))
    assert command("plan", file).stdout.splitlines()[2:] == [
        "source s > m1",
        "`- VNF 1 on m1 > m2",
        "   `- VNF 2 on m2",
        "      |- m2 > d (viewer)",
        "      `- m2 > e (viewer)",
    ]
    plan = json.loads(command("plan", file, "--algorithm", "sofda", "--json").stdout)
    assert list(plan) == ["algorithm", "cost", "seconds", "vnfs", "links"]
    assert (plan["algorithm"], plan["cost"]) == ("sofda", 4)
    assert plan["vnfs"] == [{"vm": "m1", "stage": 1}, {"vm": "m2", "stage": 2}]
    assert plan["links"][0] == {"from": "s", "to": "m1", "stage": 0}


def test_optimal_takes_a_time_limit_and_gives_its_bound():
    file = saved(fork(), Path("lab.json"))
    done = command("plan", file, "--algorithm", "optimal", "--time-limit", "30", "--json")
    assert json.loads(done.stdout).items() >= {"cost": 4, "lower_bound": 4, "proven": True}.items()
    assert command("plan", file, "--time-limit", "30s").returncode == 2


def test_a_plan_does_not_depend_on_hash_order():
    def plan_with(hash_seed):
        output = command("plan", DEMO, "--json", env={"PYTHONHASHSEED": hash_seed}).stdout
        return json.loads(output) | {"seconds": 0}

    assert plan_with(hash_seed="1") == plan_with(hash_seed="2")


def test_the_version_is_printed():
    assert command("--version").stdout == f"sofbed {__version__}\n"


def test_a_dry_run_prints_flow_entries_and_commands_and_writes_nothing():
    done = command("run", DEMO, "--dry-run", env=os.environ | {"XDG_CACHE_HOME": "cache"})
    assert done.stdout.count("-m sofbed.vnfs.viewer") == 4
    assert "actions=output:" in done.stdout
    assert "drawtext" in done.stdout
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"colour": "red"}, 'unknown key "colour"'),
        ({"sources": ["z"]}, 'no node "z"'),
        ({"topology": {"links": links("s-m1 m1-m2 d-e")}}, '"d" is unreachable'),
        ({"vms": ["m1"]}, "too few VMs"),
        ({"video": {"file": "gone.mp4"}}, "gone.mp4"),
    ],
)
def test_wrong_input_exits_with_2_and_one_line_before_anything_starts(change, message):
    Path("lab.json").write_text(json.dumps(fork().to_dict() | change))
    done = command("run", "lab.json", "--out", "out")
    assert (done.returncode, done.stdout) == (2, "")
    [line] = done.stderr.splitlines()
    assert line.startswith("lab.json:1: ")
    assert message in line
    assert not Path("out").exists()


def test_run_shows_progress_and_a_summary_with_names_as_typed():
    name = "[red]x[/red]"
    experiment = fork(
        topology={"links": [{"a": "s", "b": name}]}, destinations=name, chain=[], vms=[]
    )
    done = command("run", saved(experiment, Path("lab.json")), "--out", "out")
    assert done.returncode == 0
    assert "Trial 1 of 1" in done.stderr
    startup = sofbed.read_results("out").startup_s[0]
    assert f"sofda-1 {name} {startup:.2f} s" in " ".join(done.stdout.split())


def test_doctor_names_a_missing_dependency_and_its_fix():
    Path("bin").mkdir()
    for program in "nsenter", "unshare", "setpriv":
        Path("bin", program).symlink_to(shutil.which(program))
    done = command("doctor", env={"PATH": str(Path("bin").absolute())})
    assert done.returncode == 1
    assert "MISSING  ffmpeg, ffprobe (not installed). Fix: run scripts/setup" in done.stdout
    assert "ok       nsenter, setpriv, unshare" in done.stdout


def test_the_public_names_exist():
    assert all(getattr(sofbed, name).__name__ == name for name in sofbed.__all__)
