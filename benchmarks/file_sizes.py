"""Time and memory for each kind of file at a large size, and at ten times that."""

import json
import tempfile
import time
import tracemalloc
from contextlib import chdir
from pathlib import Path

import networkx as nx
import yaml

import sofbed
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.testbed.lab import inventory
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.emulab.request import request
from sofbed.topologies.network import Link, Network
from sofbed.topologies.sources import find
from sofbed.topologies.traces import read_trace


def pairs(size):
    return [(f"n{n // 2}", f"n{n}") for n in range(1, size)]


def experiment(size):
    links = [{"a": a, "b": b, "bandwidth": "5Mbps"} for a, b in pairs(size)]
    return {"topology": {"links": links}, "sources": "n0", "destinations": "n1"}


def lab(size):
    cables = [
        {"a": a, "a_port": 2 + n % 2, "b": b, "b_port": 4} for n, (a, b) in enumerate(pairs(size))
    ]
    switches = {f"n{n}": {"datapath": n + 1} for n in range(size)}
    hosts = {f"n{n}": {"ssh": f"h{n}.invalid", "interface": "eth1", "port": 1} for n in range(size)}
    return yaml.dump({"switches": switches, "cables": cables, "hosts": hosts})


def asked(size):
    return request(Network(tuple(Link(a, b, bandwidth=5e6) for a, b in pairs(size))))


def sndlib(size):
    nodes = "".join(f"n{n} ( 1 2 )\n" for n in range(size))
    links = "".join(f"L{b} ( {a} {b} ) 9 0 0 0 ( )\n" for a, b in pairs(size))
    return f"NODES (\n{nodes})\nLINKS (\n{links})\n"


def inet(size):
    nodes = "".join(f"n{n} 1 2\n" for n in range(size))
    return f"{size} {size - 1}\n{nodes}" + "".join(f"{a} {b} 1\n" for a, b in pairs(size))


def network(path):
    return find(path.name, path.parent)


def graph(write):
    return lambda size: "\n".join(write(nx.Graph(pairs(size))))


CASES = {
    "experiment.yaml": (5000, lambda size: yaml.dump(experiment(size)), sofbed.load),
    "experiment.json": (5000, lambda size: json.dumps(experiment(size)), sofbed.load),
    "sweep.json": (
        100,
        lambda size: json.dumps(experiment(20) | {"sweep": {"seed": list(range(size))}}),
        lambda path: TrialMatrix(sofbed.load(path)).check_draws(),
    ),
    "lab.yaml": (200, lab, inventory.load),
    "net.csv": (5000, lambda size: "a,b\n" + "\n".join(map(",".join, pairs(size))), network),
    "net.gml": (5000, graph(nx.generate_gml), network),
    "net.graphml": (5000, graph(nx.generate_graphml), network),
    "sndlib.txt": (5000, sndlib, network),
    "inet.txt": (5000, inet, network),
    "net.ns": (200, lambda size: ns.write(asked(size)), network),
    "request.xml": (200, lambda size: rspec.write(asked(size)), network),
    "trace.txt": (100_000, lambda size: "\n".join(map(str, range(size))), read_trace),
}


def measure(name, text, read):
    """Each reading is of a new file, since readers cache."""
    paths = [Path(f"{len(text)}-{n}-{name}") for n in range(4)]
    times = []
    for path in paths:
        path.write_text(text)
    for path in paths[1:]:
        start = time.perf_counter()
        read(path)
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    read(paths[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak


def main():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, (size, write, read) in CASES.items():
            small, large = (measure(name, write(n), read) for n in (size, 10 * size))
            print(
                f"{name}, {10 * size:,}: {large[0]:.2f} s and {large[1] / 1e6:.0f} MB, which is "
                f"{large[0] / small[0]:.1f} and {large[1] / small[1]:.1f} times a tenth's",
                flush=True,
            )


if __name__ == "__main__":
    main()
