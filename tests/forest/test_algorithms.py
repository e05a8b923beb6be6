"""What holds for all built-in algorithms, the guarantee of each, and the table that lists them."""

import inspect
import itertools
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sofbed
from sofbed.forest import chains
from sofbed.forest.algorithms import BUILT_IN, DISTRIBUTED, BuiltIn, load_algorithm
from sofbed.forest.model import Vnf
from sofbed.forest.planning import infeasibility
from tests.forest.problems import COSTS, TWO_CLUSTERS, make_problem, optimum, problems, solve
from tests.support import ROOT, command, fork

# The distributed planner's processes start too slowly for a property test.
CENTRALISED = [name for name in BUILT_IN if name != DISTRIBUTED]


@st.composite
def problems_with_slots_and_source_costs(draw):
    problem = draw(problems())
    return replace(
        problem,
        slots={vm: draw(st.integers(1, 3)) for vm in problem.vms},
        source_costs={source: draw(COSTS) for source in problem.sources},
    )


@given(problems(most_nodes=12, longest_chain=5) | problems_with_slots_and_source_costs())
@settings(max_examples=150)
def test_all_forests_are_valid_and_none_is_cheaper_than_optimal(problem):
    plans = {name: solve(problem, name) for name in CENTRALISED}  # `solve` checks each forest
    best = plans["optimal"]
    refined = plans["refined"]
    assert best.proven
    assert all(plan.cost >= best.cost for plan in plans.values())
    assert refined.lower_bound <= best.cost <= refined.cost <= plans["sofda"].cost
    sofda_guarantee = 4 if problem.chain_length > 0 else 2
    assert plans["sofda"].cost <= sofda_guarantee * best.cost
    if not problem.slots:
        assert plans["est"].cost <= plans["st"].cost
    assert len(plans["st"].forest.sources(problem)) == 1


@given(problems(most_nodes=6, longest_chain=3))
@settings(max_examples=100)
def test_optimal_equals_exhaustive_search(problem):
    assert solve(problem, "optimal").cost == optimum(problem)


@given(problems(most_nodes=8))
def test_sofda_ss_is_within_three_times_the_best_single_source(problem):
    best = min(
        solve(replace(problem, sources=(source,)), "optimal").cost for source in problem.sources
    )
    assert best <= solve(problem, "sofda-ss").cost <= 3 * best


@given(problems(most_nodes=5, longest_chain=2), st.data())
@settings(max_examples=40)
def test_with_source_costs_optimal_finds_the_best_set_of_sources(problem, data):
    source_costs = {source: data.draw(COSTS) for source in problem.sources}
    totals = []
    for count in range(1, len(problem.sources) + 1):
        for sources in itertools.combinations(problem.sources, count):
            cost_of_sources = sum(source_costs[source] for source in sources)
            totals.append(cost_of_sources + optimum(replace(problem, sources=sources)))
    assert solve(replace(problem, source_costs=source_costs), "optimal").cost == min(totals)


@pytest.mark.parametrize("name", BUILT_IN)
def test_one_vm_with_enough_slots_runs_the_whole_chain(name):
    line = make_problem(
        {"s-m": 1, "m-d": 1}, sources=["s"], destinations=["d"], vms={"m": 5}, chain_length=3
    )
    assert infeasibility(replace(line, slots={"m": 2})).key == "vms"
    line = replace(line, slots={"m": 3})
    assert infeasibility(line) is None
    plan = solve(line, name)
    assert plan.cost == 17
    assert plan.forest.vnfs == (Vnf("m", 1), Vnf("m", 2), Vnf("m", 3))


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_component_of_a_disconnected_network_is_served(name):
    problem = make_problem(
        {"s-d": 1, "t-e": 2, "x-y": 1},
        sources=["s", "t", "x"],
        destinations=["d", "e"],
        vms={"d": 0, "t": 0, "x": 0},
        chain_length=1,
    )
    assert solve(replace(problem, nodes=(*problem.nodes, "isolated")), name).cost == 3


@pytest.mark.parametrize("name", ["sofda", DISTRIBUTED, "est", "enemp", "refined", "optimal"])
def test_a_forest_algorithm_uses_a_second_source(name):
    assert solve(TWO_CLUSTERS, name).cost == 9


@pytest.mark.parametrize("name", ["st", "sofda-ss"])
def test_a_single_tree_algorithm_uses_one_source(name):
    assert solve(TWO_CLUSTERS, name).cost == 54


def test_too_many_vms_for_memory_are_refused(monkeypatch):
    monkeypatch.setattr(chains, "_MAX_STORED_DISTANCES", 11)
    with pytest.raises(sofbed.InputError, match="too many VMs"):
        solve(TWO_CLUSTERS, "optimal")


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_algorithm_is_documented(name):
    docstring = inspect.getdoc(load_algorithm(name).function)
    for heading in "Parameters:", "Guarantee:", "Complexity:", "Source:":
        assert heading in docstring
    assert f"`{name}`" in (ROOT / "docs/planning.md").read_text()


def test_one_entry_in_the_table_adds_an_algorithm(monkeypatch):
    monkeypatch.setitem(BUILT_IN, "new", BuiltIn(module="baselines", function="st"))
    plan = sofbed.plan(fork(algorithms=["new"]))
    assert plan.algorithm == "new"
    assert plan.cost == 4


def test_the_help_lists_every_algorithm():
    help_text = "".join(command("plan", "--help").stdout.split())  # ignoring line breaks
    assert ",".join(BUILT_IN) in help_text


def modules_loaded_by(code):
    program = f"import sys; {code}; print(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", program], text=True).split()


def test_listing_the_algorithms_loads_neither_numpy_nor_scipy():
    loaded = modules_loaded_by("from sofbed.forest.algorithms import BUILT_IN")
    assert "numpy" not in loaded
    assert "scipy" not in loaded


def test_importing_the_planner_does_not_load_scipy():
    assert "scipy" not in modules_loaded_by("import sofbed.forest.planning")


def test_loading_sofda_loads_no_other_algorithm():
    loaded = modules_loaded_by(
        "from sofbed.forest import algorithms, planning; algorithms.load_algorithm('sofda')"
    )
    assert "sofbed.forest.sofda" in loaded
    for module in "baselines", "refined", "ilp", "distributed.launch", "distributed.protocol":
        assert f"sofbed.forest.{module}" not in loaded
