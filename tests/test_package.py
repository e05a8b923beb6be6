"""What an installed sofbed has, away from the checkout."""

import json
import os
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
    with zipfile.ZipFile(wheel) as packed:
        packed.extractall("site")
        shipped = set(packed.namelist())
    sources = (own for own in (ROOT / "src").rglob("*.*") if own.suffix != ".pyc")
    assert {str(own.relative_to(ROOT / "src")) for own in sources} <= shipped

    def run(*arguments):
        bare = {"PATH": "/nowhere", "PYTHONPATH": str(tmp_path / "site"), "HOME": str(Path.home())}
        return subprocess.check_output(arguments, env=bare, text=True)

    assert run(sys.executable, "-c", "import sofbed; print(sofbed.__file__)").startswith(
        str(tmp_path)
    )
    run(*SOFBED, "init", "mine/first.yaml", "--examples")
    assert json.loads(run(*SOFBED, "plan", "mine/first.yaml", "--json"))["cost"] == 7
    assert Path("mine/examples/studies/inet.yaml").exists()
    run(*SOFBED, "simulate", "mine/first.yaml", "--out", "out", "--jobs", "1")
    assert "sofda" in Path("out/report.html").read_text()


def test_init_overwrites_nothing():
    Path("experiment.yaml").write_text("mine")
    assert command("init").returncode == 2
    assert [own.read_text() for own in Path().iterdir()] == ["mine"]


def test_help_loads_nothing_heavy_and_the_shell_completes():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", *SOFBED[1:], "--help"], capture_output=True, text=True
    )
    assert "provision" in loaded.stdout
    assert not any(name in loaded.stderr for name in ("numpy", "pydantic", "pandas", "yaml"))
    words = {"_SOFBED_COMPLETE": "complete_bash", "COMP_WORDS": "sofbed sim", "COMP_CWORD": "1"}
    program = Path(sys.executable).with_name("sofbed")
    assert subprocess.check_output([program], env=os.environ | words).split() == [b"simulate"]


@pytest.mark.parametrize(("kind", "options"), [("experiment", []), ("inventory", ["--inventory"])])
def test_the_published_schema_is_current_and_tells_right_from_wrong(kind, options):
    text = command("schema", *options).stdout
    assert (ROOT / f"docs/{kind}.schema.json").read_text() == text
    checker = jsonschema.Draft7Validator(json.loads(text))
    files = [*ROOT.glob("examples/**/*.yaml"), ROOT / "src/sofbed/cli/starter.yaml"]
    for file in (own for own in files if (own.name == "lab.yaml") == bool(options)):
        checker.validate(content := yaml.safe_load(file.read_text()))
        wrong = {"controller": {"tunel": True}} if options else {"delivery": "udp"}
        assert not checker.is_valid(content | wrong)
        assert not checker.is_valid(content | {"video": {"bitrat": "1M"}})
