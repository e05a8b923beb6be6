"""The manual's examples work, and its links lead somewhere. `runs` has its commands."""

import re
import shutil
from pathlib import Path

import pytest
import yaml

import sofbed
from sofbed.orchestrator.trial_matrix import trials_of
from sofbed.testbed.lab import inventory
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BASE = {"topology": "testbed14", "sources": "n1", "destinations": "n4", "vms": "all"}
BASE["chain"] = ["transcode", "watermark"]


def blocks(language):
    pattern = rf"(?ms)^```(?:{language})\n(.*?)^```"
    found = ((page, own) for page in PAGES for own in re.findall(pattern, page.read_text()))
    return [pytest.param(own, id=page.name) for page, own in found]


@pytest.fixture(autouse=True)
def _files_that_the_manual_names():
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize("text", blocks("yaml"))
def test_yaml(text):
    if "hosts" in (content := yaml.safe_load(text)):
        Path("lab.yaml").write_text(text + "switches: {m1: {datapath: 1}}")
        assert inventory.load("lab.yaml").hosts["m1"].openstack
        return
    experiment = sofbed.Experiment(**BASE | content | {"repetitions": 1})
    if "chain" in str(content.get("sweep")) or content.get("chain") == 3:
        experiment = experiment.replace(vms={"random": 6, "cost": 1}, sources={"random": 2})
        assert len(sofbed.simulate(experiment.replace(chain=3), jobs=1))
    else:
        assert all(trial.plan.cost for trial in trials_of(experiment))


@pytest.mark.parametrize("text", blocks("python"))
def test_python(text, monkeypatch, capsys):
    def briefly(experiment, *arguments, run=sofbed.run, **options):
        video = {"duration": "1s", "bitrate": "300kbps", "resolution": "160x90"}
        brief = experiment.replace(video=video, chain=[], destinations="n4", retries=0)
        return run(brief, *arguments, **options)

    monkeypatch.setattr(sofbed, "run", briefly)
    exec(text, {"sofbed": sofbed})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        titles = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in {re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in titles}
