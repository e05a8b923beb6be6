"""How large a network is emulated with trusted results, with one stream, two VNFs and four viewers.

Each argument is a network, `adapt:NETWORK` for all of its switches, or `row:N` for N busy ones.
"""

import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
import pandas as pd

import sofbed

TRIALS = 3


def settings(case):
    kind, _, rest = case.partition(":")
    if kind == "row":
        nodes = [f"n{number}" for number in range(int(rest))]
        row = nx.path_graph(nodes)
        return {"topology": row, "sources": "n0", "vms": nodes[1:3], "destinations": nodes[-4:]}
    roles = {"sources": {"random": 2}, "destinations": {"random": 4}, "vms": {"random": 10}}
    if kind == "adapt":
        return roles | {"topology": rest, "adapt": True}
    return roles | {"topology": case}


def main(cases):
    for case in cases:
        experiment = sofbed.Experiment(
            **settings(case),
            chain=["transcode", "watermark"],
            video={"duration": "6s"},
            repetitions=TRIALS,
            retries=0,
        )
        with tempfile.TemporaryDirectory() as folder:
            start = time.monotonic()
            table = sofbed.run(experiment, folder)
            for trial, rows in table.groupby("trial"):
                links = pd.read_csv(Path(folder, "trials", trial, "links.csv"))
                busy = {*links[links.packets > 0][["from", "to"]].to_numpy().flat}
                print(
                    f"{case}: {len(busy)} busy switches, {rows.stalls.sum()} stalls, "
                    f"startup {rows.startup_s.max():.2f} s, "
                    f"{rows.untrusted_because.iloc[0][:150] or 'trusted'}"
                )
            print(f"  {(time.monotonic() - start) / TRIALS:.0f} s for each trial", flush=True)


if __name__ == "__main__":
    rows = [f"row:{switches}" for switches in (8, 40, 65, 100)]
    main(sys.argv[1:] or [*rows, "inet:50000", "adapt:inet:100", "adapt:inet:200"])
