"""What each kind of live change costs viewers, on a 2 Mbit/s stream with a 1 s buffer."""

import argparse
import json
import tempfile
from pathlib import Path

import sofbed
from tests.support import at, ring

# The times move through a key-frame interval from trial to trial.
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

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=5, help="of each case in each delivery")
trials = parser.parse_args().trials

for name, case in CASES.items():
    for delivery in "tcp", "rtp":
        trusted, frozen, lags, startups, taken = 0, [], [], [], []
        for trial in range(trials):
            settings = case(round(2 + 0.5 * trial / trials, 3))
            with tempfile.TemporaryDirectory() as out:
                experiment = ring(delivery=delivery, video={"duration": "7s"}, **settings)
                table = sofbed.run(experiment, out)
                log = json.loads(Path(out, "trials/sofda-1/trial.json").read_text())["happenings"]
            for reasons in set(table.untrusted_because) - {""}:
                print(f"  not trusted: {reasons}")
            trusted += table.trusted.all()
            frozen.append(table.rebuffering_s.max())
            lags.append(table.lag_s.max())
            startups += list(table.startup_s[table.requested_s > 1])
            taken.append(log[1 if "adapt" in settings else 0]["done_s"] - log[0]["at_s"])
        joining = (
            f", a joiner's startup {min(startups):.2f} to {max(startups):.2f} s" if startups else ""
        )
        print(
            f"{name}, {delivery}: {trusted} of {trials} trusted, the worst viewer's rebuffering "
            f"{min(frozen):.2f} to {max(frozen):.2f} s and lag at most {max(lags):.2f} s, "
            f"done within {max(taken):.1f} s{joining}",
            flush=True,
        )
