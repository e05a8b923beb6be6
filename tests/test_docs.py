"""The manual's examples work, and its links are valid. `runs/test_manual` runs its commands."""

import re
import shutil
from pathlib import Path

import pytest
import yaml

import sofbed
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.testbed.lab import inventory
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# The keys that an example takes for granted.
BASE = {
    "topology": "testbed14",
    "sources": "n1",
    "destinations": "n4",
    "vms": "all",
    "chain": ["transcode", "watermark"],
}


def code_blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def each_block(language):
    return [
        pytest.param(block, id=page.name) for page in PAGES for block in code_blocks(page, language)
    ]


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.fixture(autouse=True)
def _files_that_the_manual_names():
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize("text", each_block("yaml"))
def test_yaml(text):
    content = yaml.safe_load(text)
    if "hosts" in content:  # an inventory
        Path("lab.yaml").write_text(text + "switches: {m1: {datapath: 1}}")
        assert inventory.load("lab.yaml").hosts["m1"].openstack
        return
    experiment = sofbed.Experiment(**BASE | content | {"repetitions": 1})
    if "chain" in str(content.get("sweep")) or content.get("chain") == 3:
        experiment = experiment.replace(vms={"random": 6, "cost": 1}, sources={"random": 2})
        assert len(sofbed.simulate(experiment.replace(chain=3), jobs=1))
    else:
        assert all(trial.plan.cost for trial in TrialMatrix(experiment))


@pytest.mark.parametrize("text", each_block("python"))
def test_python(text, monkeypatch, capsys):
    def run_briefly(experiment, *arguments, run=sofbed.run, **options):
        video = {"duration": "1s", "bitrate": "300kbps", "resolution": "160x90"}
        brief = experiment.replace(video=video, chain=[], destinations="n4", retries=0)
        return run(brief, *arguments, **options)

    monkeypatch.setattr(sofbed, "run", run_briefly)
    exec(text, {"sofbed": sofbed})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or anchor in anchors(target)
