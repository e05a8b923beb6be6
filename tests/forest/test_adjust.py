"""Each adjustment alone. `tests/orchestrator/test_deployment.py` tests sequences of them."""

import math
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import sofbed
from sofbed import Arc, Vnf
from tests.forest.problems import COSTS, make_problem, non_destinations, optimum, problems, solve

# The forest is s > m > x > d. The VM n is a detour, and f is near the second source, t.
RING = make_problem(
    {"s-m": 1, "m-x": 1, "x-d": 1, "x-e": 1, "m-n": 1, "n-x": 2, "t-u": 1, "u-f": 1, "e-f": 9},
    sources=["s", "t"],
    destinations=["d"],
    vms={"m": 1, "n": 2, "u": 3},
    chain_length=1,
)


def vnfs_and_arcs(plan):
    return {*plan.forest.vnfs, *plan.forest.links}


def crosses(arcs, link):
    return any({arc.tail, arc.head} == set(link) for arc in arcs)


def leave_and_rejoin(plan, node):
    return sofbed.join(sofbed.leave(plan, node), node)


@given(problems(), st.data())
def test_a_join_only_adds_and_a_leave_undoes_it(problem, data):
    node = data.draw(non_destinations(problem))
    original = solve(problem, "sofda")
    joined = sofbed.join(original, node)
    assert vnfs_and_arcs(joined) >= vnfs_and_arcs(original)
    assert joined.problem.destinations == (*problem.destinations, node)

    left = sofbed.leave(joined, node)
    assert vnfs_and_arcs(left) == vnfs_and_arcs(original)
    assert left.cost == original.cost
    assert left.problem == problem


@given(problems(most_nodes=7, longest_chain=3), st.data())
def test_a_join_takes_the_cheapest_walk_from_the_forest_or_a_source(problem, data):
    node = data.draw(non_destinations(problem))
    plan = solve(problem, "sofda")
    used_vms = {vnf.vm for vnf in plan.forest.vnfs}
    free_vms = {vm: cost for vm, cost in problem.vms.items() if vm not in used_vms}

    walk_costs = []
    for stage in range(problem.chain_length + 1):
        starts = {arc.head for arc in plan.forest.links if arc.stage == stage}
        starts.update(vnf.vm for vnf in plan.forest.vnfs if vnf.stage == stage)
        if stage == 0:
            starts.update(problem.sources)
        rest_of_chain = replace(
            problem,
            sources=tuple(starts),
            destinations=(node,),
            vms=free_vms,
            chain_length=problem.chain_length - stage,
        )
        walk_costs.append(optimum(rest_of_chain))
    assert sofbed.join(plan, node).cost == plan.cost + min(walk_costs)


@given(problems(), COSTS)
def test_after_a_cost_changes_the_new_forest_costs_no_more_than_the_old(problem, cost):
    plan = solve(problem, "sofda")
    adjusted_plans = [sofbed.congest_link(plan, link, cost) for link in problem.links]
    adjusted_plans += [sofbed.overload_vm(plan, vm, cost) for vm in problem.vms]
    for adjusted in adjusted_plans:
        assert adjusted.cost <= plan.forest.cost(adjusted.problem)


@given(problems(), st.data())
def test_a_congested_link_is_avoided_if_possible_and_other_routes_stay(problem, data):
    link = data.draw(st.sampled_from(list(problem.links)))
    plan = solve(problem, "sofda")
    adjusted = sofbed.congest_link(plan, link)

    without_link = nx.Graph(list(problem.links))
    without_link.remove_edge(*link)
    if nx.has_path(without_link, *link):
        assert not crosses(adjusted.forest.links, link)
        assert set(adjusted.forest.vnfs) <= set(plan.forest.vnfs)
    for node in problem.destinations:
        if not crosses(plan.forest.route(node), link):
            assert adjusted.forest.route(node) == plan.forest.route(node)


@given(problems(), st.data())
def test_deleting_a_vnf_moves_no_other_vnf(problem, data):
    assume(problem.chain_length > 0)
    deleted_stage = data.draw(st.integers(1, problem.chain_length))
    plan = solve(problem, "sofda")
    earlier = {vnf for vnf in plan.forest.vnfs if vnf.stage < deleted_stage}
    later = {Vnf(vm, stage - 1) for vm, stage in plan.forest.vnfs if stage > deleted_stage}
    assert set(sofbed.delete_vnf(plan, deleted_stage).forest.vnfs) <= earlier | later


def test_a_distant_viewer_joins_by_a_new_chain():
    plan = sofbed.join(solve(RING, "sofda"), "f")
    assert plan.cost == 9
    assert set(plan.forest.vnfs) == {Vnf("m", 1), Vnf("u", 1)}


def test_an_inserted_vnf_takes_the_cheapest_free_vm_and_can_be_deleted_again():
    plan = solve(RING, "sofda")
    longer = sofbed.insert_vnf(plan, 2)
    assert longer.cost == 8
    assert longer.forest.vnfs == (Vnf("m", 1), Vnf("n", 2))
    assert vnfs_and_arcs(sofbed.delete_vnf(longer, 2)) == vnfs_and_arcs(plan)
    assert plan.problem.chain_length == 1


def test_an_overloaded_vm_is_avoided_until_it_gets_a_cost():
    moved = sofbed.overload_vm(solve(RING, "sofda"), "m")
    assert moved.forest.vnfs == (Vnf("n", 1),)
    assert leave_and_rejoin(moved, "d").forest.vnfs == (Vnf("n", 1),)
    recovered = sofbed.overload_vm(moved, "m", cost=1)
    assert leave_and_rejoin(recovered, "d").forest.vnfs == (Vnf("m", 1),)


def test_a_congested_link_with_no_alternative_stays_with_a_note():
    plan = sofbed.congest_link(solve(RING, "sofda"), ("d", "x"))
    assert Arc("x", "d", 1) in plan.forest.links
    assert "no better path" in str(plan)


@pytest.mark.parametrize(
    ("adjustment", "arguments", "message"),
    [
        (sofbed.join, ["dd"], 'no node "dd" in the topology. Did you mean "d"'),
        (sofbed.join, ["d"], "a destination already"),
        (sofbed.leave, ["e"], "not a destination"),
        (sofbed.insert_vnf, [3], "choose 1 to 2"),
        (sofbed.insert_vnf, [1], "no VM is left"),
        (sofbed.delete_vnf, [0], "choose 1 to 1"),
        (sofbed.congest_link, [("s", "d")], "no usable link"),
        (sofbed.congest_link, ["sm"], "two ends"),
        (sofbed.congest_link, [("s", "m"), math.nan], "cost: "),
        (sofbed.overload_vm, ["x"], "not a VM"),
        (sofbed.overload_vm, ["m"], "no VM is left"),
    ],
)
def test_an_impossible_adjustment_is_refused(adjustment, arguments, message):
    plan = solve(replace(RING, vms={"m": 1}), "sofda")
    with pytest.raises(sofbed.InputError, match=message):
        adjustment(plan, *arguments)


def test_an_isolated_node_cannot_join():
    plan = solve(replace(RING, nodes=(*RING.nodes, "isolated")), "sofda")
    with pytest.raises(sofbed.InputError, match='"isolated" cannot join: it has no path'):
        sofbed.join(plan, "isolated")
