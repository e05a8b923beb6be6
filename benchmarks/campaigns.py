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
    file = out.with_suffix(".yaml")
    file.write_text(yaml.safe_dump(SHORT.replace(repetitions=14).to_dict()))
    command = [sys.executable, "-m", "sofbed", "run", file, "--out", out]
    rng = random.Random(1)
    rows = []
    for signal_number in [signal.SIGKILL, signal.SIGKILL, signal.SIGINT] * 3 + [signal.SIGKILL]:
        with subprocess.Popen(
            ["env", "--default-signal=INT", *command], stderr=subprocess.DEVNULL
        ) as run:
            with suppress(subprocess.TimeoutExpired):
                run.wait(rng.uniform(2, 16))
            assert run.poll() is None, "it ended before it was killed"
            run.send_signal(signal_number)
        table = out / "viewers.csv"
        new_rows = table.read_text().splitlines() if table.exists() else []
        assert new_rows[: len(rows)] == rows, "a finished trial has changed"
        assert not new_rows or len(new_rows) % 2 == 1, "a trial has only one of its two viewers"
        rows = new_rows
    subprocess.run(command, check=True, capture_output=True)
    assert (out / "viewers.csv").read_text().splitlines()[: len(rows)] == rows
    assert list(sofbed.read_results(out).repetition) == sorted([*range(1, 15)] * 2)
    print(f"{len(rows) // 2} trials survived the signals, and all 14 are there once.")
    print(pd.read_csv(out / "attempts.csv").verdict.value_counts().to_string())


def starved(out):
    """Run beside busy loops. No link is limited, so the machine causes any stall or lost frame."""
    unlimited = SHORT.replace(
        topology=SHORT.to_dict()["topology"] | {"defaults": None}, repetitions=2
    )
    unlimited = unlimited.replace(
        sweep={"delivery": ["tcp", "rtp"]},
        video=SHORT.to_dict()["video"] | {"bitrate": "4Mbps", "resolution": "1280x720"},
    )
    sofbed.run(unlimited.replace(repetitions=1), out / "0")  # prepares the clips on an idle machine
    for loops in 1, 3, 12:
        with ExitStack() as stack:
            for _ in range(loops):
                # In a session of its own, since Linux shares the cores among sessions first.
                busy_loop = [sys.executable, "-c", "for _ in range(10**11): pass"]
                process = stack.enter_context(subprocess.Popen(busy_loop, start_new_session=True))
                stack.callback(process.kill)
            table = sofbed.run(unlimited, out / str(loops))
        table["disturbed"] = (table.stalls > 0) | (table.skipped_s > 0.1) | (table.startup_s > 1)
        trials = table.groupby("trial")[["disturbed", "trusted"]].any()
        print(
            f"{loops} busy loops: {len(trials)} trials, {trials.disturbed.sum()} disturbed, ",
            end="",
        )
        print(f"{trials.trusted.sum()} trusted, {trials.all(axis=1).sum()} both")


CASES = {"long": long, "killed": killed, "starved": starved}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--out", type=Path, help="a new folder to keep the results in")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        CASES[arguments.case](arguments.out or Path(scratch, "results"))
