"""Measure SOFDA's time against SciPy's shortest paths, and the time of the whole command."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from scipy.sparse.csgraph import dijkstra

from benchmarks.problems import EXAMPLES, paper_experiment, paper_problems, plan_with, timed
from sofbed.forest.graph import numbered_graph
from sofbed.orchestrator.experiment import solvable_scenario

RUNS_PER_PROBLEM = 3

# Runs the sofbed command, and prints the process's status, which has its peak memory, at exit.
SOFBED_WITH_STATUS = """
import atexit
atexit.register(lambda: print(open("/proc/self/status").read()))
from sofbed.cli import main
main()
"""


class CommandUsage(NamedTuple):
    seconds: float
    peak_mb: float


def sofda_times(problems):
    return [
        plan_with("sofda", problem).seconds for problem in problems for _ in range(RUNS_PER_PROBLEM)
    ]


def dijkstra_time(problem):
    """Return the seconds that SciPy takes for one shortest-path search from each VM."""
    graph, number_of = numbered_graph(problem)
    vms = [number_of[vm] for vm in problem.vms]
    times = []
    for _ in range(RUNS_PER_PROBLEM):
        _, seconds = timed(dijkstra, graph.matrix, indices=vms)
        times.append(seconds)
    return median(times)


def run_plan_command(file, *options):
    command = [sys.executable, "-c", SOFBED_WITH_STATUS, "plan", file, *options]
    process, seconds = timed(subprocess.run, command, capture_output=True, text=True, check=True)
    peak_kb = int(re.search(r"VmHWM:\s*(?P<kb>\d+)", process.stdout)["kb"])
    return CommandUsage(seconds, peak_kb / 1024)


def compare_with_dijkstra(network, sources):
    """Print SOFDA's median time relative to SciPy's, and return it in seconds."""
    problems = paper_problems(5, network, sources=sources)
    seconds = median(sofda_times(problems))
    ratio = seconds / median(dijkstra_time(problem) for problem in problems)
    print(f"{network}, {sources} sources: {seconds:.3f} s, {ratio:.2f} times 25 Dijkstra runs")
    return seconds


def measure_scaling():
    few_sources = compare_with_dijkstra("inet", sources=2)
    many_sources = compare_with_dijkstra("inet", sources=26)
    many_nodes = compare_with_dijkstra("inet:50000", sources=26)
    print(f"26 sources take {many_sources / few_sources:.2f} times as long as 2")
    print(f"50,000 nodes take {many_nodes / many_sources:.1f} times as long as 5,000")


def measure_large_files():
    """Measure `sofbed plan` on experiment files that list every link of a large network."""
    for network in "inet", "inet:50000":
        experiment = paper_experiment(network, sources=26)
        settings = experiment.to_dict() | solvable_scenario(experiment, 1).as_settings()
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "problem.json")
            file.write_text(json.dumps(settings))
            usage = run_plan_command(file)
        print(f"{network}, whole process: {usage.seconds:.1f} s, {usage.peak_mb:.0f} MB")


def measure_hard_cases():
    for sizes in {"vms": 45, "chain": 7}, {"vms": 200, "destinations": 60}:
        for network in "cogent", "inet":
            worst = max(sofda_times(paper_problems(10, network, **sizes)))
            print(f"{network}, {sizes}: at worst {worst:.3f} s")


def measure_demo():
    for name in "sofda", "refined", "optimal":
        arguments = [EXAMPLES / "demo.yaml", "--algorithm", name]
        run_plan_command(*arguments)  # not counted, because it fills the caches
        seconds = median(run_plan_command(*arguments).seconds for _ in range(5))
        print(f"sofbed plan demo.yaml --algorithm {name}: {seconds:.2f} s")


if __name__ == "__main__":
    measure_scaling()
    measure_large_files()
    measure_hard_cases()
    measure_demo()
