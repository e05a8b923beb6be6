"""Algorithms that users write: how they are found, and how their mistakes are reported."""

import json
import sys
from pathlib import Path

import pytest

import sofbed
from sofbed.orchestrator.trial_matrix import TrialMatrix
from tests.support import ROOT, command, fork, saved

EXAMPLE = ROOT / "examples/my_algorithm.py"
TEMPLATE = """\
from sofbed import Forest
from sofbed.forest.sofda import sofda
def plan(problem):
    {body}
"""


@pytest.fixture(autouse=True)
def _restore_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def write_algorithm(body="return sofda(problem)", file="mine.py"):
    """Write a file whose function `plan` has this one-line body, and return the file's name."""
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text(TEMPLATE.format(body=body))
    return file


def test_the_example_plans_with_slots_and_source_costs():
    experiment = fork(vms={"m1": {"cost": 1, "slots": 2}}, sources={"s": {"cost": 10}})
    plan = sofbed.plan(experiment, f"{EXAMPLE}:nearest")
    assert plan.algorithm == "my_algorithm.py:nearest"
    assert plan.cost == 16


@pytest.mark.parametrize("name", ["mine.py", "mine.py:plan", "mine:plan", "package.inner:plan"])
def test_names_are_relative_to_the_experiment_and_prints_go_to_standard_error(name):
    for file in "lab/mine.py", "lab/package/inner.py":
        write_algorithm("print('thinking'); return sofda(problem)", file)
    Path("lab/lab.json").write_text(json.dumps(fork().to_dict() | {"algorithms": [name]}))
    process = command("plan", "lab/lab.json", "--json")
    assert json.loads(process.stdout)["cost"] == 4
    assert process.stderr == "thinking\n"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return Forest((), ())", 'made an invalid forest: "d" is not served'),
        ("return None", "must return a sofbed.Forest, not None"),
        ("return 1 / 0", r"failed at .*mine.py:4: ZeroDivisionError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("return (", "cannot import .*mine.py.*SyntaxError"),
        ("return Forest([('m1', 1.5)], [])", "malformed forest"),
        ("return Forest([(['m1'], 1)], [])", "malformed forest"),
        ("f = sofda(problem); return Forest(f.vnfs, f.links, lower_bound=5)", "lower bound is 5"),
        ("problem.links['s', 'd'] = problem.vms['d'] = 0; return sofda(problem)", "invalid"),
    ],
)
def test_a_faulty_algorithm_is_reported_with_the_cause(body, message):
    with pytest.raises(sofbed.InputError, match=message):
        sofbed.plan(fork(), write_algorithm(body))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing.py", "no file"),
        ("mine.py:plam", 'has no function "plam". Did you mean "plan"?'),
        ("no_such.module:plan", "cannot import no_such.module: ModuleNotFoundError"),
        ("refnied", 'Did you mean "refined"?'),
    ],
)
def test_a_missing_algorithm_is_wrong_input(name, message):
    write_algorithm()
    process = command("plan", saved(fork(), Path("lab.json")), "--algorithm", name)
    assert process.returncode == 2
    assert message in process.stderr


def test_trial_names_are_valid_file_names_and_algorithm_labels_are_unique():
    first = write_algorithm(file="a/mine.py")
    second = write_algorithm(file="b/mine.py")
    [trial] = TrialMatrix(fork(algorithms=[first]))
    assert trial.name.startswith("mine_py_plan.")
    assert trial.forest_planner.algorithm.sha256
    labels = {trial.plan.algorithm for trial in TrialMatrix(fork(algorithms=[first, second]))}
    assert labels == {"mine.py:plan", "mine.py:plan#2"}


def test_a_function_can_be_passed_in_place_of_a_name():
    def fixed_tree(problem):
        arcs = [("s", "m1", 0), ("m1", "m2", 0), ("m2", "d", 0), ("m2", "e", 0)]
        return sofbed.Forest([], arcs, lower_bound=3)

    plan = sofbed.plan(fork(chain=0), fixed_tree)
    assert plan.algorithm == "fixed_tree"
    assert plan.cost == 4
    assert plan.lower_bound == 3
    assert not plan.proven
