"""Problems and timing for the planning benchmarks."""

import time
from pathlib import Path

import sofbed
from sofbed.forest.algorithms import algorithm
from sofbed.forest.planning import solve
from sofbed.orchestrator.experiment import solvable_scenario

STUDIES = Path(__file__).parents[1] / "examples/studies"


def experiment(network, sources=14, destinations=6, vms=25, chain=3):
    """The paper's one-time deployment."""
    base = sofbed.load(STUDIES / "softlayer.yaml").to_dict()
    base["topology"]["base"] = network
    base["sources"]["random"] = sources
    base["destinations"]["random"] = destinations
    base["vms"]["attached"] = vms
    once = {"chain": chain, "sweep": None, "time_limit": None, "algorithms": ["sofda"]}
    return sofbed.Experiment(**base | once | {"repetitions": 1000})


def drawn(count, network, **sizes):
    own = experiment(network, **sizes)
    return [solvable_scenario(own, repetition + 1).problem for repetition in range(count)]


def planned(problem, name, time_limit=None):
    return solve(problem, algorithm(name, time_limit))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start
