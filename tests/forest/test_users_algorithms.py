import json
import sys
from pathlib import Path

import pytest

import sofbed
from sofbed.orchestrator.trial_matrix import trials_of
from tests.support import ROOT, command, fork, saved

EXAMPLE = ROOT / "examples/my_algorithm.py"


@pytest.fixture(autouse=True)
def _own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def mine(body, name="mine.py"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    head = "from sofbed import *\nfrom sofbed.forest.sofda import sofda\n"
    Path(name).write_text(f"{head}def plan(problem):\n    {body}\n")
    return name


def test_the_example_plans_with_slots_and_source_costs():
    experiment = fork(vms={"m1": {"cost": 1, "slots": 2}}, sources={"s": {"cost": 10}})
    plan = sofbed.plan(experiment, f"{EXAMPLE}:nearest")
    assert (plan.algorithm, plan.cost) == ("my_algorithm.py:nearest", 16)


@pytest.mark.parametrize("name", ["mine.py", "mine.py:plan", "mine:plan", "pack.inner:plan"])
def test_names_are_relative_to_the_experiment_and_printing_spoils_no_json(name):
    for file in "lab/mine.py", "lab/pack/inner.py":
        mine("print('thinking'); return sofda(problem)", file)
    Path("lab/lab.json").write_text(json.dumps(fork().to_dict() | {"algorithms": [name]}))
    done = command("plan", "lab/lab.json", "--json")
    assert (json.loads(done.stdout)["cost"], done.stderr) == (4, "thinking\n")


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
        ("f = sofda(problem); return Forest(f.vnfs, f.links, (), 5)", "lower bound is 5"),
        ("problem.links['s', 'd'] = problem.vms['d'] = 0; return sofda(problem)", "invalid"),
    ],
)
def test_a_faulty_algorithm_is_named_with_the_cause(body, message):
    with pytest.raises(sofbed.InputError, match=message):
        sofbed.plan(fork(), mine(body))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone.py", "no file"),
        ("mine.py:plam", 'has no function "plam". Did you mean "plan"?'),
        ("no_such.module:plan", "cannot import no_such.module: ModuleNotFoundError"),
        ("refnied", 'Did you mean "refined"?'),
    ],
)
def test_an_algorithm_that_is_not_there(name, message):
    mine("return sofda(problem)")
    done = command("plan", saved(fork(), Path("lab.json")), "--algorithm", name)
    assert done.returncode == 2 and message in done.stderr


def test_trials_have_safe_names_and_two_algorithms_never_share_one():
    files = [mine("return sofda(problem)", name) for name in ("a/mine.py", "b/mine.py")]
    [trial] = trials_of(fork(algorithms=files[:1]))
    assert trial.name.startswith("mine_py_plan.") and trial.algorithm.sha256
    labels = {trial.plan.algorithm for trial in trials_of(fork(algorithms=files))}
    assert labels == {"mine.py:plan", "mine.py:plan#2"}


def test_a_function_may_be_passed_itself():
    def by_hand(problem):
        arcs = [("s", "m1", 0), ("m1", "m2", 0), ("m2", "d", 0), ("m2", "e", 0)]
        return sofbed.Forest([], arcs, lower_bound=3)

    plan = sofbed.plan(fork(chain=0), by_hand)
    assert (plan.algorithm, plan.cost, plan.lower_bound, plan.proven) == ("by_hand", 4, 3, False)
