"""Time the report of 100 and of 1,000 trials, and Chromium's showing it, and give its size.

FOLDER holds a campaign with no sweep. Its trials are copied as further repetitions.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.problems import timed
from sofbed.measurements.folder import read_json, read_manifest
from sofbed.measurements.trial_store import TRIAL_FILE, open_trial_store

TRIAL_COUNTS = (100, 1000)


def enlarge_campaign(original: Path, copy: Path, trial_count: int) -> None:
    """Make a results folder with `trial_count` trials, by copying those of `original` in turn."""
    settings = read_manifest(original)["experiment"]
    summaries = {file.parent: read_json(file) for file in original.glob(f"trials/*/{TRIAL_FILE}")}
    trial_folders = sorted(summaries, key=lambda folder: summaries[folder]["order"])
    new_settings = settings | {"repetitions": trial_count // len(settings["algorithms"])}
    with open_trial_store(copy, new_settings, []):
        for number in range(trial_count):
            earlier_copies, index = divmod(number, len(trial_folders))
            source = trial_folders[index]
            destination = copy / "trials" / str(number)
            shutil.copytree(source, destination, ignore=shutil.ignore_patterns("*.png"))
            summary = summaries[source]
            repetition = summary["repetition"] + earlier_copies * settings["repetitions"]
            renumbered = summary | {"repetition": repetition, "order": [number]}
            (destination / TRIAL_FILE).write_text(json.dumps(renumbered))


def write_report(folder: Path) -> None:
    """Run `sofbed report`, so that the time includes its imports."""
    command = [sys.executable, "-m", "sofbed", "report", str(folder)]
    subprocess.run(command, check=True, capture_output=True)


def show_in_chromium(page: Path, scratch: Path) -> int:
    """Take a screenshot of a page without a network, and return the number of console messages."""
    without_network = ["unshare", "--user", "--map-root-user", "--net"]
    options = [
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={scratch}/profile",
        f"--screenshot={scratch}/page.png",
        "--enable-logging=stderr",
    ]
    command = [*without_network, "chromium", *options, page.as_uri()]
    browser = subprocess.run(command, check=True, capture_output=True, text=True)
    console = [line for line in browser.stderr.splitlines() if "CONSOLE" in line]
    return sum("source: chrome://" not in line for line in console)  # not Chromium's built-in pages


def main() -> None:
    """Print a line for each number of trials."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    original = parser.parse_args().folder
    for trial_count in TRIAL_COUNTS:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "results")
            page = folder / "report.html"
            enlarge_campaign(original, folder, trial_count)
            _, writing_s = timed(write_report, folder)
            console_messages, showing_s = timed(show_in_chromium, page, Path(scratch))
            print(
                f"{trial_count} trials: {writing_s:.1f} s, {page.stat().st_size / 1e6:.1f} MB. "
                f"Shown in {showing_s:.1f} s, with {console_messages} console messages"
            )


if __name__ == "__main__":
    main()
