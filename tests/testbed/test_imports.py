"""An emulated run loads none of the code that only labs and clusters need."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import fork, saved, small_video

LAB_AND_CLUSTER_MODULES = {
    "sofbed.testbed.lab",
    "sofbed.testbed.virtual_lab",
    "sofbed.testbed.openflow.ryu",
    "sofbed.testbed.openflow.opendaylight",
    "sofbed.testbed.openflow.rest",
    "sofbed.orchestrator.parallel.cluster",
    "dask",
    "distributed",
    "openstack",
}


def modules_loaded_by(program):
    """Run a program in a new Python, and return the names of all modules that it loads."""
    program += "\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


@pytest.mark.parametrize(
    ("module", "libraries_of_other_processes"),
    [
        ("sofbed.testbed.emulated.testbed", {"mininet", "os_ken"}),
        ("sofbed.testbed.emulated.sandbox", {"paramiko", "os_ken", "pydantic"}),
        ("sofbed.testbed.openflow.controller", {"paramiko", "mininet", "pydantic", "numpy"}),
    ],
    ids=["caller", "sandbox", "controller"],
)
def test_each_process_of_the_testbed_loads_only_what_it_needs(module, libraries_of_other_processes):
    loaded = modules_loaded_by(f"import {module}")
    assert module in loaded
    assert loaded & (LAB_AND_CLUSTER_MODULES | libraries_of_other_processes) == set()


def test_a_whole_emulated_run_loads_no_lab_or_cluster_code():
    experiment = fork(chain=[], destinations="d", video=small_video(seconds=1))
    saved(experiment, Path("experiment.json"))
    loaded = modules_loaded_by("import sofbed; sofbed.run(sofbed.load('experiment.json'), 'out')")
    assert Path("out/viewers.csv").exists()
    assert "sofbed.testbed.emulated.testbed" in loaded
    assert loaded & LAB_AND_CLUSTER_MODULES == set()
