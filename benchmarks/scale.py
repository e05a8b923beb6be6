"""How large a network is emulated with trusted results: one stream, two VNFs and four viewers."""

import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import sofbed


def main(networks):
    for network in networks or ["cogent", "inet"]:
        experiment = sofbed.Experiment(
            topology=network,
            sources={"random": 2},
            destinations={"random": 4},
            vms={"random": 10},
            chain=["transcode", "watermark"],
            video={"duration": "6s"},
            repetitions=3,
            retries=0,
        )
        with tempfile.TemporaryDirectory() as folder:
            start, table = time.monotonic(), sofbed.run(experiment, folder)
            for trial, rows in table.groupby("trial"):
                links = pd.read_csv(Path(folder, "trials", trial, "links.csv"))
                print(
                    f"{network}: {links[links.packets > 0]['from'].nunique()} busy switches, "
                    f"{rows.stalls.sum()} stalls, {rows.untrusted_because.iloc[0] or 'trusted'}"
                )
            print(f"  {(time.monotonic() - start) / 3:.0f} s for each trial", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
