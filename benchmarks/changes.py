"""What each kind of live change costs viewers, on a 2 Mbit/s stream with a 1 s buffer."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import sofbed
from tests.support import at, ring

# Each case is a function of the event's time, which moves through a keyframe interval from trial to
# trial.
CASES = {
    "a join and a leave": lambda t: {"events": [at(t, join="f"), at(t + 2, leave="e")]},
    "a reroute": lambda t: {"events": [at(t, congested=["x", "y"])]},
    "a VNF moved": lambda t: {"events": [at(t, overloaded="m2")]},
    "the watermarker deleted": lambda t: {"events": [at(t, delete="watermark")]},
    "the watermarker inserted": lambda t: {
        "events": [at(t, insert="watermark")],
        "chain": ["transcode"],
    },
    "a link cut": lambda t: {"events": [at(t, link=["x", "y"], bandwidth=0)], "adapt": True},
    "a VNF killed": lambda t: {"events": [at(t, vm="m2", speed=0)], "adapt": True},
}


def run_case(settings, delivery):
    """Run one trial, and return its viewers' table and how long its change took."""
    with tempfile.TemporaryDirectory() as out:
        table = sofbed.run(ring(delivery=delivery, video={"duration": "7s"}, **settings), out)
        event, *later = pd.read_csv(Path(out, "trials/sofda-1/events.csv")).itertuples()
    for reasons in set(table.untrusted_because) - {""}:
        print(f"  not trusted: {reasons}")
    change = later[0] if "adapt" in settings else event  # adaptation's reaction is the change
    return table, change.done_s - event.at_s


def summarise(name, delivery, trials):
    times_s = [round(2 + 0.5 * trial / trials, 3) for trial in range(trials)]
    outcomes = [run_case(CASES[name](time_s), delivery) for time_s in times_s]
    tables = [table for table, _ in outcomes]
    viewers = pd.concat(tables)
    trusted = sum(table.trusted.all() for table in tables)
    worst_rebuffering = [table.rebuffering_s.max() for table in tables]
    line = (
        f"{name}, {delivery}: {trusted} of {trials} trusted, the worst viewer's rebuffering "
        f"{min(worst_rebuffering):.2f} to {max(worst_rebuffering):.2f} s "
        f"and lag at most {viewers.lag_s.max():.2f} s, "
        f"done within {max(seconds for _, seconds in outcomes):.1f} s"
    )
    startups = viewers.startup_s[viewers.requested_s > 1]
    if len(startups):
        line += f", a joiner's startup {startups.min():.2f} to {startups.max():.2f} s"
    print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5, help="of each case in each delivery")
    trials = parser.parse_args().trials
    for name in CASES:
        for delivery in "tcp", "rtp":
            summarise(name, delivery, trials)
