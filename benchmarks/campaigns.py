"""Campaigns of short trials: a long one, one that is killed again and again, and a starved one."""

import argparse
import random
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import yaml

import sofbed

SHORT = sofbed.Experiment(
    topology={
        "links": [{"a": "s", "b": "m"}, {"a": "m", "b": "d"}, {"a": "m", "b": "e"}],
        # The stream takes 0.6 Mbit/s, so about half of the viewers are behind congestion.
        "defaults": {"bandwidth": {"min": "350kbps", "max": "1.2Mbps"}},
    },
    sources="s",
    destinations=["d", "e"],
    vms="m",
    chain="watermark",
    video={"duration": "2s", "bitrate": "500kbps", "resolution": "320x180"},
    player={"buffer": "0.3s"},
    retries=0,
)


def long(out):
    """The same algorithm twice, 50 times over, on an idle machine."""
    megabytes = []

    def note_memory(line):
        if line.startswith("Trial"):
            status = Path("/proc/self/status").read_text()
            megabytes.append(int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024)

    twice = SHORT.replace(algorithms=["sofda", "sofda"], repetitions=50)
    trials = sofbed.run(twice, out, progress=note_memory).groupby("trial")
    congested = (trials.lag_s.max() > 0.1).sum()
    print(f"{trials.trusted.all().sum()} of {len(trials)} trusted, {congested} congested")
    print("MB before trials 10, 50 and 100:", [round(megabytes[n]) for n in (9, 49, 99)])
    print(pd.read_csv(out / "differences.csv").to_string())


def killed(out):
    """Ten signals at random moments, and then a run to the end."""
    (file := out.with_suffix(".yaml")).write_text(
        yaml.safe_dump(SHORT.replace(repetitions=14).to_dict())
    )
    command, dice, rows = (
        [sys.executable, "-m", "sofbed", "run", file, "--out", out],
        random.Random(1),
        [],
    )
    for number in [signal.SIGKILL, signal.SIGKILL, signal.SIGINT] * 3 + [signal.SIGKILL]:
        with subprocess.Popen(
            ["env", "--default-signal=INT", *command], stderr=subprocess.DEVNULL
        ) as run:
            with suppress(subprocess.TimeoutExpired):
                run.wait(dice.uniform(2, 16))
            assert run.poll() is None, "it ended before it was killed"
            run.send_signal(number)
        table = out / "viewers.csv"
        now = table.read_text().splitlines() if table.exists() else []
        assert now[: len(rows)] == rows and (not now or len(now) % 2 == 1)
        rows = now
    subprocess.run(command, check=True, capture_output=True)
    assert (out / "viewers.csv").read_text().splitlines()[: len(rows)] == rows
    assert list(sofbed.read_results(out).repetition) == sorted([*range(1, 15)] * 2)
    print(f"{len(rows) // 2} trials came through the signals, and all 14 are there once.")
    print(pd.read_csv(out / "attempts.csv").verdict.value_counts().to_string())


def starved(out):
    """On a free network, any stall or lost frame is the machine's."""
    free = SHORT.replace(topology=SHORT.to_dict()["topology"] | {"defaults": None}, repetitions=2)
    free = free.replace(
        sweep={"delivery": ["tcp", "rtp"]},
        video=SHORT.to_dict()["video"] | {"bitrate": "4Mbps", "resolution": "1280x720"},
    )
    sofbed.run(free.replace(repetitions=1), out / "0")  # prepares the clips in peace
    for hogs in 1, 3, 12:
        with ExitStack() as stack:
            for _ in range(hogs):
                # In a session of its own, since Linux shares the cores among sessions first.
                spin = [sys.executable, "-c", "for _ in range(10**11): pass"]
                hog = stack.enter_context(subprocess.Popen(spin, start_new_session=True))
                stack.callback(hog.kill)
            table = sofbed.run(free, out / str(hogs))
        table["spoiled"] = (table.stalls > 0) | (table.skipped_s > 0.1) | (table.startup_s > 1)
        trials = table.groupby("trial")[["spoiled", "trusted"]].any()
        print(f"{hogs} busy loops: {len(trials)} trials, {trials.spoiled.sum()} spoiled, ", end="")
        print(f"{trials.trusted.sum()} trusted, {trials.all(axis=1).sum()} both")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("which", choices=["long", "killed", "starved"])
parser.add_argument("--out", type=Path, help="a new folder to keep the results in")
arguments = parser.parse_args()
with tempfile.TemporaryDirectory() as scratch:
    globals()[arguments.which](arguments.out or Path(scratch, "results"))
