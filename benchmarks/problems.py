"""Problems and timing for the planning benchmarks."""

import time
from pathlib import Path

import sofbed
from sofbed.forest.algorithms import load_algorithm
from sofbed.forest.planning import solve
from sofbed.orchestrator.experiment import solvable_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"


def paper_experiment(network, sources=14, destinations=6, vms=25, chain=3):
    """Return the paper's one-time deployment on a network, without its sweep."""
    settings = sofbed.load(EXAMPLES / "studies/softlayer.yaml").to_dict()
    settings["topology"]["base"] = network
    settings["sources"]["random"] = sources
    settings["destinations"]["random"] = destinations
    settings["vms"]["attached"] = vms
    settings.update(chain=chain, sweep=None, time_limit=None, algorithms=["sofda"])
    settings["repetitions"] = 1000
    return sofbed.Experiment(**settings)


def paper_problems(count, network, **sizes):
    """Return the first `count` instances of `paper_experiment`."""
    experiment = paper_experiment(network, **sizes)
    repetitions = range(1, count + 1)
    return [solvable_scenario(experiment, repetition).problem for repetition in repetitions]


def load_problem(file):
    """Return the problem of an experiment file's first repetition."""
    return sofbed.plan(sofbed.load(file)).problem


def plan_with(name, problem, time_limit=None):
    """Return the checked plan that the named algorithm makes."""
    return solve(problem, load_algorithm(name, time_limit))


def timed(function, *arguments, **options):
    """Call the function, and return its result and the seconds that it took."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start
