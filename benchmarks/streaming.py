"""A 2 Mbit/s stream through two VNFs to the viewers d and e, compared with what the links allow."""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd

import sofbed

SECONDS = 10


def run(link_to_d=None, **settings):
    """Return the viewers' table, the bits that each viewer received, and the time taken."""
    links = [{"a": a, "b": b} for a, b in (("s", "m1"), ("m1", "m2"), ("m2", "e"))]
    links.append({"a": "m2", "b": "d", **(link_to_d or {})})
    experiment = sofbed.Experiment(
        topology={"links": links},
        sources="s",
        destinations=["d", "e"],
        vms=["m1", "m2"],
        chain=["transcode", "watermark"],
        video={"duration": f"{SECONDS}s"},
        **settings,
    )
    with tempfile.TemporaryDirectory() as folder:
        start = time.monotonic()
        table = sofbed.run(experiment, folder)
        taken = time.monotonic() - start
        traffic = pd.read_csv(Path(folder, "trials/sofda-1/links.csv"))
    for reasons in set(table.untrusted_because) - {""}:
        print(f"  not trusted: {reasons}")
    return table, 8 * traffic[traffic["from"] == "m2"].set_index("to").bytes, taken


def bottleneck(rate):
    table, bits, _ = run({"bandwidth": f"{rate}bps"})
    slow, sibling = table.itertuples()
    needed = bits["e"] / rate * SECONDS / (SECONDS + 0.5)  # without the unmeasured run-out
    print(
        f"tcp through {rate / 1e6:g} Mbit/s: the bytes need {needed:.1f} s, the last frame came at"
        f" {slow.last_frame_s:.1f} s, {slow.played_s / SECONDS:.1%} played;"
        f" sibling: {sibling.stalls} stalls, {sibling.played_s / SECONDS:.1%} played"
    )


def outage(seconds):
    events = [
        {"at": f"{at}s", "link": ["m2", "d"], "bandwidth": bandwidth}
        for at, bandwidth in ((2, 0), (2 + seconds, "50Mbps"))
    ]
    table, _, _ = run(delivery="rtp", events=events)
    print(f"rtp outage of {seconds} s: {table.stalls[0]} stall of {table.rebuffering_s[0]:.2f} s")


def uncongested(delivery, trials):
    table, _, taken = run(delivery=delivery, repetitions=trials)
    by_trial = table.groupby("repetition")
    playback = by_trial.last_frame_s.max().mean()
    print(
        f"{delivery}, uncongested: {by_trial.trusted.all().sum()} of {trials} trusted,"
        f" {table.stalls.sum()} stalls, at least {table.played_s.min() / SECONDS:.1%} played,"
        f" startup {table.startup_s.min():.2f} to {table.startup_s.max():.2f} s; a trial takes"
        f" {taken / trials / playback:.2f} times its {playback:.1f} s from request to last frame"
        f" ({taken / trials - playback:.1f} s more)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trials", type=int, default=20, help="in a row, on the uncongested network"
    )
    trials = parser.parse_args().trials
    for rate in 1.2e6, 1.8e6:
        bottleneck(rate)
    for seconds in 1, 2.2, 4.4:
        outage(seconds)
    for delivery in "tcp", "rtp":
        uncongested(delivery, trials)
