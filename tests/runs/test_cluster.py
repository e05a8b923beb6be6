"""A real Dask scheduler and two workers, on loopback."""

import json
import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

import sofbed
from tests.processes import descendants
from tests.support import SMALL_VIDEO, fork, until


@pytest.fixture
def cluster(tmp_path):
    """Its address, and its workers' processes. They share neither our folder nor our cache."""
    (home := tmp_path / "far").mkdir()
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(
                [Path(sys.executable).with_name("dask"), *arguments, *local, "--scheduler-file=at"],
                cwd=home,
                env=os.environ | {"XDG_CACHE_HOME": str(home), "TMPDIR": str(home)},
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port=0")
        workers = [start("worker", "--no-nanny", "--nthreads=1") for _ in range(2)]
        until(lambda: (home / "at").exists() and (home / "at").read_text().endswith("}"))
        yield json.loads((home / "at").read_text())["address"], workers
    until(lambda: not descendants())


def test_a_simulation_and_a_campaign_whose_worker_is_killed_in_mid_trial(cluster):
    address, workers = cluster
    Path("net.csv").write_text("a,b\ns,d")
    experiment = fork(
        topology="net.csv", destinations="d", vms=[], chain=[], video=SMALL_VIDEO, repetitions=2
    )
    there = sofbed.simulate(experiment.replace(repetitions=9), "plans", scheduler=address)
    assert list(there.repetition) == list(range(1, 10))
    assert set(there.cost) == {sofbed.plan(experiment).cost}

    def kill_the_busy_worker(line):
        if line.startswith("Trial 1") and "attempt" not in line:
            threading.Thread(target=kill).start()

    def kill():
        until(lambda: any("sofbed.vnfs.viewer" in line for line in descendants().values()))
        children = [list(Path(f"/proc/{own.pid}/task").glob("*/children")) for own in workers]
        [busy] = [
            own
            for own, files in zip(workers, children, strict=True)
            if any(map(Path.read_text, files))
        ]
        busy.kill()

    table = sofbed.run(
        experiment.replace(retries=3), "out", scheduler=address, progress=kill_the_busy_worker
    )
    assert list(table.repetition) == [1, 2] and table.finished.all()
    first = pd.read_csv("out/attempts.csv").iloc[0]
    assert first.verdict == "failed" and "was lost" in first.because
    assert sofbed.plan(sofbed.load("out/trials/sofda-2/experiment.yaml")).cost == there.cost[0]
    assert Path("out/trials/sofda-1/snapshots/d.png").exists() and Path("out/report.html").exists()
