"""Every command in the manual is run, on examples that are cut down to save time."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import yaml

from tests.lab.manifests import manifest_for
from tests.lab.servers import free_port
from tests.support import ROOT, SMALL_VIDEO, links, until
from tests.test_docs import blocks
from tests.topologies.test_files import GML

SERVERS = "sofbed lab", "dask"
# These install software, so `tests/by_hand` runs them.
INSTALLING = "scripts/", "pip ", "python3 -m venv", "sudo apt-get", ". "


def cut_down(name, **keys):
    content = yaml.safe_load((path := Path("examples", name)).read_text()) | keys
    path.write_text(yaml.dump({key: value for key, value in content.items() if value is not None}))


def lay_out_files():
    shutil.copytree(ROOT / "examples", "examples")
    cut_down("studies/softlayer.yaml", sweep=None, repetitions=2)
    roles = {"sources": "n1", "destinations": "n4", "chain": None, "vms": None, "retries": 0}
    video = SMALL_VIDEO | {"duration": "1s"}
    cut_down("demo.yaml", topology={"links": links("n1-n4")}, video=video, **roles)
    Path("Cogentco.gml").write_text(GML)


def commands():
    port = free_port()
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    ours = {
        r"(\$ \.venv/bin/)|( +#.*)|( &$)": "",
        "FILE|experiment.yaml": "examples/demo.yaml",
        "DIR": "out",
        "SCHEDULER:8786": f"127.0.0.1:{port}",
        "(?<=dask scheduler)": f" --port {port}",
        "^dask .*": rf"\g<0> {local}",
        "(?<!> )(?<!/)lab.yaml": "lab/lab.yaml",
        "sofbed provision .*": r"\g<0> -- --list-hosts",
    }
    lines = [line for own in blocks("sh") for line in own.values[0].splitlines()]
    lines += [own.values[0].splitlines()[0] for own in blocks("console")]
    for pattern, text in ours.items():
        lines = [re.sub(pattern, text, re.sub(" &$", "", line)) for line in lines]
    kept = dict.fromkeys(line for line in lines if not line.startswith(INSTALLING))
    return sorted(kept, key=lambda line: not line.startswith(SERVERS))


def test_commands(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("ANSIBLE_HOME", str(Path("ansible").absolute()))
    monkeypatch.setenv("SHELL", "sh")
    lay_out_files()
    lines = commands()
    assert len(lines) > 15
    with ExitStack() as stack:
        for line in lines:
            if line.startswith(SERVERS):
                more = ["--no-nanny"] * ("worker" in line)
                stack.callback(stack.enter_context(subprocess.Popen(shlex.split(line) + more)).kill)
                until(Path("lab/lab.yaml").exists if "lab" in line else lambda: True)
                continue
            if "manifest.xml" in line:
                Path("manifest.xml").write_text(
                    manifest_for(Path("request.xml").read_text(), ["me"])
                )
            done = subprocess.run(line, shell=True, stdin=subprocess.DEVNULL, timeout=200)
            assert done.returncode == 0, line
    assert len(list(Path().rglob("report.html"))) == sum(
        line.startswith(("sofbed run", "sofbed simulate")) for line in lines
    )
