"""The report's time and size for 100 and 1,000 trials, and the time that Chromium takes to show it.

FOLDER holds a campaign with no sweep. Its trials are copied as further repetitions.
"""

import argparse
import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.problems import timed
from sofbed.measurements.trial_store import open_trial_store

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder = parser.parse_args().folder
settings = json.loads((folder / "results.json").read_text())["experiment"]
originals = [
    json.loads(file.read_text()) | {"at": file.parent}
    for file in folder.glob("trials/*/trial.json")
]
originals.sort(key=lambda trial: trial["order"])

for count in 100, 1000:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "results")
        for_all = settings | {"repetitions": count // len(settings["algorithms"])}
        with open_trial_store(out, for_all, []):
            for number, trial in enumerate(itertools.islice(itertools.cycle(originals), count)):
                copy = shutil.copytree(
                    trial["at"],
                    out / "trials" / str(number),
                    ignore=shutil.ignore_patterns("*.png"),
                )
                repetition = (
                    trial["repetition"] + number // len(originals) * settings["repetitions"]
                )
                own = {"repetition": repetition, "order": [number], "at": None}
                (copy / "trial.json").write_text(json.dumps(trial | own))
        with open_trial_store(out, for_all, []):
            pass  # which writes the tables
        _, seconds = timed(
            subprocess.run,
            [sys.executable, "-m", "sofbed", "report", out],
            check=True,
            capture_output=True,
        )
        browser = (
            "unshare",
            "--user",
            "--map-root-user",
            "--net",
            "chromium",
            "--headless",
            "--no-sandbox",
        )
        options = (
            f"--user-data-dir={scratch}/profile",
            f"--screenshot={scratch}/page.png",
            "--enable-logging=stderr",
        )
        shown, showing = timed(
            subprocess.run,
            [*browser, *options, (out / "report.html").as_uri()],
            capture_output=True,
            text=True,
            check=True,
        )
        size = (out / "report.html").stat().st_size / 1e6
        print(f"{count} trials: {seconds:.1f} s, {size:.1f} MB. Shown in {showing:.1f} s, ", end="")
        print(f"with {shown.stderr.count('CONSOLE')} console messages")
