"""The installed package: its wheel, its schemas, and the modules that each command loads."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import jsonschema
import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT, SOFBED, command


def test_the_wheel_plans_simulates_and_reports_with_no_system_package(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
        shipped = set(archive.namelist())
    sources = (file for file in (ROOT / "src").rglob("*.*") if file.suffix != ".pyc")
    assert {str(file.relative_to(ROOT / "src")) for file in sources} <= shipped

    def run(*arguments):
        environment = {
            "PATH": "/nowhere",
            "PYTHONPATH": str(tmp_path / "site"),
            "HOME": str(Path.home()),
        }
        return subprocess.check_output(arguments, env=environment, text=True)

    imported_file = run(sys.executable, "-c", "import sofbed; print(sofbed.__file__)")
    assert imported_file.startswith(str(tmp_path))
    run(*SOFBED, "init", "mine/first.yaml", "--examples")
    assert json.loads(run(*SOFBED, "plan", "mine/first.yaml", "--json"))["cost"] == 7
    assert Path("mine/examples/studies/inet.yaml").exists()
    run(*SOFBED, "simulate", "mine/first.yaml", "--out", "out", "--jobs", "1")
    assert "sofda" in Path("out/report.html").read_text()


def test_init_overwrites_nothing():
    Path("experiment.yaml").write_text("mine")
    assert command("init").returncode == 2
    assert [file.read_text() for file in Path().iterdir()] == ["mine"]


# The packages that only trials, results tables, reports or clusters need.
NOT_FOR_PLANNING = {
    "PIL",
    "dask",
    "distributed",
    "ffmpeg",
    "jinja2",
    "loky",
    "matplotlib",
    "mininet",
    "networkx",
    "os_ken",
    "pandas",
    "paramiko",
    "vlc",
}
NOT_FOR_STARTING = NOT_FOR_PLANNING | {"numpy", "pydantic", "scipy", "yaml"}


def imported_packages(*python_arguments):
    """Run Python, and return the top-level packages that it imports."""
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *python_arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    return set(re.findall(r"^import time:.*\| +(\w+)", done.stderr, re.MULTILINE))


@pytest.mark.parametrize(
    ("python_arguments", "unused_packages"),
    [
        (["-c", "import sofbed"], NOT_FOR_STARTING | {"typer"}),
        (["-m", "sofbed", "--help"], NOT_FOR_STARTING),
        (["-m", "sofbed", "plan", ROOT / "examples/demo.yaml"], NOT_FOR_PLANNING),
        (["-c", "import sofbed.orchestrator.simulation.worker"], NOT_FOR_PLANNING),
    ],
    ids=["import", "help", "plan", "simulation worker"],
)
def test_unused_packages_are_not_imported(python_arguments, unused_packages):
    packages = imported_packages(*python_arguments)
    assert "sofbed" in packages
    assert packages & unused_packages == set()


def test_help_lists_the_commands_and_the_shell_completes_them():
    assert "provision" in command("--help").stdout
    words = {"_SOFBED_COMPLETE": "complete_bash", "COMP_WORDS": "sofbed sim", "COMP_CWORD": "1"}
    program = Path(sys.executable).with_name("sofbed")
    assert subprocess.check_output([program], env=os.environ | words).split() == [b"simulate"]


INVENTORIES = [ROOT / "examples/lab.yaml"]
EXPERIMENTS = [
    ROOT / "src/sofbed/cli/starter.yaml",
    *(file for file in ROOT.glob("examples/**/*.yaml") if file not in INVENTORIES),
]


@pytest.mark.parametrize(
    ("kind", "options", "files", "mistake"),
    [
        ("experiment", [], EXPERIMENTS, {"delivery": "udp"}),
        ("inventory", ["--inventory"], INVENTORIES, {"controller": {"tunel": True}}),
    ],
    ids=["experiment", "inventory"],
)
def test_the_published_schema_is_current_and_rejects_only_mistakes(kind, options, files, mistake):
    text = command("schema", *options).stdout
    assert (ROOT / f"docs/{kind}.schema.json").read_text() == text
    checker = jsonschema.Draft7Validator(json.loads(text))
    for file in files:
        content = yaml.safe_load(file.read_text())
        checker.validate(content)
        assert not checker.is_valid(content | mistake)
        assert not checker.is_valid(content | {"video": {"bitrat": "1M"}})
