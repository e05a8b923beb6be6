"""Measure the time and memory to read each kind of file, at two sizes that differ tenfold.

A reader that scales linearly needs about ten times as much of both for the larger file.
"""

import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import yaml

import sofbed
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.testbed.lab import inventory
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.emulab.request import build_request
from sofbed.topologies.network import Link, Network
from sofbed.topologies.sources import find
from sofbed.topologies.traces import read_trace

TIMED_READS = 3


class FileKind(NamedTuple):
    name: str
    small_size: int  # nodes, sweep points or lines
    make_text: Callable[[int], str]  # from a size
    read: Callable[[Path], object]


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int


def tree_edges(node_count):
    """Return the edges of a binary tree, each as a parent and a child."""
    return [(f"n{child // 2}", f"n{child}") for child in range(1, node_count)]


def experiment_settings(node_count):
    links = [{"a": a, "b": b, "bandwidth": "5Mbps"} for a, b in tree_edges(node_count)]
    return {"topology": {"links": links}, "sources": "n0", "destinations": "n1"}


def yaml_experiment_text(node_count):
    return yaml.dump(experiment_settings(node_count))


def json_experiment_text(node_count):
    return json.dumps(experiment_settings(node_count))


def sweep_text(point_count):
    return json.dumps(experiment_settings(20) | {"sweep": {"seed": list(range(point_count))}})


def inventory_text(node_count):
    # On each switch, port 1 leads to the host, ports 2 and 3 to the children, and 4 to the parent.
    cables = [
        {"a": parent, "a_port": 2 + index % 2, "b": child, "b_port": 4}
        for index, (parent, child) in enumerate(tree_edges(node_count))
    ]
    switches = {}
    hosts = {}
    for node in range(node_count):
        switches[f"n{node}"] = {"datapath": node + 1}
        hosts[f"n{node}"] = {"ssh": f"h{node}.invalid", "interface": "eth1", "port": 1}
    return yaml.dump({"switches": switches, "cables": cables, "hosts": hosts})


def csv_text(node_count):
    return "a,b\n" + "\n".join(f"{a},{b}" for a, b in tree_edges(node_count))


def gml_text(node_count):
    return "\n".join(nx.generate_gml(nx.Graph(tree_edges(node_count))))


def graphml_text(node_count):
    return "\n".join(nx.generate_graphml(nx.Graph(tree_edges(node_count))))


def sndlib_text(node_count):
    nodes = "".join(f"n{node} ( 1 2 )\n" for node in range(node_count))
    links = "".join(f"L{b} ( {a} {b} ) 9 0 0 0 ( )\n" for a, b in tree_edges(node_count))
    return f"NODES (\n{nodes})\nLINKS (\n{links})\n"


def inet_text(node_count):
    nodes = "".join(f"n{node} 1 2\n" for node in range(node_count))
    links = "".join(f"{a} {b} 1\n" for a, b in tree_edges(node_count))
    return f"{node_count} {node_count - 1}\n{nodes}{links}"


def emulab_request(node_count):
    links = [Link(a, b, bandwidth=5e6) for a, b in tree_edges(node_count)]
    return build_request(Network(tuple(links)))


def ns_text(node_count):
    return ns.write(emulab_request(node_count))


def rspec_text(node_count):
    return rspec.write(emulab_request(node_count))


def mahimahi_text(line_count):
    return "\n".join(map(str, range(line_count)))


def read_topology(path):
    return find(path.name, path.parent)


def read_and_check_sweep(path):
    TrialMatrix(sofbed.load(path)).validate()


FILE_KINDS = [
    FileKind("experiment.yaml", 5000, yaml_experiment_text, sofbed.load),
    FileKind("experiment.json", 5000, json_experiment_text, sofbed.load),
    FileKind("sweep.json", 100, sweep_text, read_and_check_sweep),
    FileKind("lab.yaml", 200, inventory_text, inventory.load),
    FileKind("net.csv", 5000, csv_text, read_topology),
    FileKind("net.gml", 5000, gml_text, read_topology),
    FileKind("net.graphml", 5000, graphml_text, read_topology),
    FileKind("sndlib.txt", 5000, sndlib_text, read_topology),
    FileKind("inet.txt", 5000, inet_text, read_topology),
    FileKind("net.ns", 200, ns_text, read_topology),
    FileKind("request.xml", 200, rspec_text, read_topology),
    FileKind("trace.txt", 100_000, mahimahi_text, read_trace),
]


def measure(kind, size):
    """Return the shortest time of several reads, and the peak memory of one more."""
    text = kind.make_text(size)
    # Readers cache by path, so each read gets a separate copy of the file.
    paths = [Path(f"{size}-{copy}-{kind.name}") for copy in range(TIMED_READS + 1)]
    for path in paths:
        path.write_text(text)
    *timed_paths, traced_path = paths

    times = []
    for path in timed_paths:
        start = time.perf_counter()
        kind.read(path)
        times.append(time.perf_counter() - start)

    tracemalloc.start()  # this slows Python down, so the traced read is not timed
    kind.read(traced_path)
    _current_bytes, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Usage(seconds=min(times), peak_bytes=peak_bytes)


def main():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for kind in FILE_KINDS:
            large_size = 10 * kind.small_size
            small = measure(kind, kind.small_size)
            large = measure(kind, large_size)
            print(
                f"{kind.name}, size {large_size:,}: "
                f"{large.seconds:.2f} s and {large.peak_bytes / 1e6:.0f} MB. "
                f"That is {large.seconds / small.seconds:.1f} times the time and "
                f"{large.peak_bytes / small.peak_bytes:.1f} times the memory of a tenth the size.",
                flush=True,
            )


if __name__ == "__main__":
    main()
