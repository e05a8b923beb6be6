"""SOFDA's time beside SciPy's shortest paths on the same graph, and the whole command's."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from scipy.sparse.csgraph import dijkstra

from benchmarks.problems import STUDIES, drawn, experiment, planned, timed
from sofbed.forest.graph import numbered
from sofbed.orchestrator.experiment import solvable_scenario


def sofda_s(problems):
    return [planned(problem, "sofda").seconds for problem in problems for _ in range(3)]


def dijkstra_s(problem):
    graph, number = numbered(problem)
    matrix, vms = graph.matrix, [number[vm] for vm in problem.vms]
    return median(timed(dijkstra, matrix, indices=vms)[1] for _ in range(3))


def whole_process(file, *options):
    """Seconds and peak megabytes of `sofbed plan`."""
    peak = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    program = f"{peak}; from sofbed.cli import main; main()"
    command = [sys.executable, "-c", program, "plan", file, *options]
    done, seconds = timed(subprocess.run, command, capture_output=True, text=True, check=True)
    return seconds, int(re.search(r"VmHWM:\s*(\d+)", done.stdout)[1]) / 1024


def with_every_link_in_the_file(network):
    own = experiment(network, sources=26)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "problem.json")
        file.write_text(json.dumps(own.to_dict() | solvable_scenario(own, 1).as_settings()))
        return whole_process(file)


times = {}
for network, sources in ("inet", 2), ("inet", 26), ("inet:50000", 26):
    problems = drawn(5, network, sources=sources)
    times[network, sources] = own = median(sofda_s(problems))
    peer = median(map(dijkstra_s, problems))
    print(f"{network}, {sources} sources: {own:.3f} s, {own / peer:.2f} times 25 Dijkstra runs")
print(f"26 sources over 2: {times['inet', 26] / times['inet', 2]:.2f}")
print(f"50,000 nodes over 5,000: {times['inet:50000', 26] / times['inet', 26]:.1f}")
for network in "inet", "inet:50000":
    print(
        "{}, whole process: {:.1f} s, {:.0f} MB".format(
            network, *with_every_link_in_the_file(network)
        )
    )

for sizes in {"vms": 45, "chain": 7}, {"vms": 200, "destinations": 60}:
    for network in "cogent", "inet":
        print(f"{network}, {sizes}: at worst {max(sofda_s(drawn(10, network, **sizes))):.3f} s")

for name in "sofda", "refined", "optimal":
    runs = [whole_process(STUDIES.parent / "demo.yaml", "--algorithm", name)[0] for _ in range(6)]
    print(f"sofbed plan demo.yaml --algorithm {name}: {median(runs[1:]):.2f} s")
