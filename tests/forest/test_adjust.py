"""Each adjustment alone. `test_deployment.py` has sequences of them."""

import math
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import sofbed
from sofbed import Arc, Vnf
from tests.forest.problems import COSTS, optimum, problem, problems, solve

RING = problem(
    {"s-m": 1, "m-x": 1, "x-d": 1, "x-e": 1, "m-n": 1, "n-x": 2, "t-u": 1, "u-f": 1, "e-f": 9},
    "st",
    "d",
    {"m": 1, "n": 2, "u": 3},
    1,
)


def parts(plan):
    return {*plan.forest.vnfs, *plan.forest.links}


@given(problems(), st.data())
def test_a_join_only_adds_and_a_leave_undoes_it(given_problem, data):
    assume(outside := sorted({*given_problem.nodes} - {*given_problem.destinations}))
    node, before = data.draw(st.sampled_from(outside)), solve(given_problem, "sofda")
    joined = sofbed.join(before, node)
    assert parts(joined) >= parts(before) and joined.problem.destinations[-1] == node
    left = sofbed.leave(joined, node)
    assert (parts(left), left.cost, left.problem) == (parts(before), before.cost, given_problem)


@given(problems(most_nodes=7, longest_chain=3), st.data())
def test_a_join_takes_the_cheapest_way_from_anywhere(given_problem, data):
    assume(outside := sorted({*given_problem.nodes} - {*given_problem.destinations}))
    node, plan = data.draw(st.sampled_from(outside)), solve(given_problem, "sofda")
    holders = {(source, 0) for source in given_problem.sources} | {*plan.forest.vnfs}
    holders |= {(head, stage) for _, head, stage in plan.forest.links}
    free = {vm: cost for vm, cost in given_problem.vms.items() if vm not in dict(plan.forest.vnfs)}
    length = given_problem.chain_length
    best = min(
        optimum(
            replace(
                given_problem,
                sources=tuple(own for own, k in holders if k == stage),
                destinations=(node,),
                vms=free,
                chain_length=length - stage,
            )
        )
        for stage in range(length + 1)
    )
    assert sofbed.join(plan, node).cost == plan.cost + best


@given(problems(), st.data())
def test_a_dearer_link_or_vm_never_makes_the_forest_worse_than_staying(given_problem, data):
    plan, cost = solve(given_problem, "sofda"), data.draw(COSTS)
    changed = [sofbed.congest_link(plan, link, cost) for link in given_problem.links]
    changed += [sofbed.overload_vm(plan, vm, cost) for vm in given_problem.vms]
    assert all(own.cost <= plan.forest.cost(own.problem) for own in changed)


@given(problems(), st.data())
def test_a_link_is_left_if_there_is_a_way_round_and_other_routes_stay(given_problem, data):
    plan = solve(given_problem, "sofda")
    link = data.draw(st.sampled_from(list(given_problem.links)))
    after = sofbed.congest_link(plan, link)
    graph = nx.Graph(list(given_problem.links))
    graph.remove_edges_from([link, link[::-1]])
    if nx.has_path(graph, *link):
        assert all({*arc[:2]} != {*link} for arc in after.forest.links)
        assert set(after.forest.vnfs) <= set(plan.forest.vnfs)
    for node in given_problem.destinations:
        if all({*arc[:2]} != {*link} for arc in plan.forest.route(node)):
            assert after.forest.route(node) == plan.forest.route(node)


@given(problems(), st.data())
def test_a_deletion_moves_no_other_vnf(given_problem, data):
    assume(given_problem.chain_length)
    plan = solve(given_problem, "sofda")
    stage = data.draw(st.integers(1, given_problem.chain_length))
    kept = {(vm, k - (k > stage)) for vm, k in plan.forest.vnfs if k != stage}
    assert set(sofbed.delete_vnf(plan, stage).forest.vnfs) <= kept


def test_a_far_joiner_gets_a_chain_of_its_own():
    plan = sofbed.join(solve(RING, "sofda"), "f")
    assert (plan.cost, set(plan.forest.vnfs)) == (9, {Vnf("m", 1), Vnf("u", 1)})


def test_an_inserted_vnf_takes_the_cheapest_free_vm_and_can_be_deleted_again():
    plan = solve(RING, "sofda")
    longer = sofbed.insert_vnf(plan, 2)
    assert (longer.cost, longer.forest.vnfs) == (8, (Vnf("m", 1), Vnf("n", 2)))
    assert parts(sofbed.delete_vnf(longer, 2)) == parts(plan)
    assert plan.problem.chain_length == 1


def test_what_is_avoided_stays_so_until_it_gets_a_cost():
    moved = sofbed.overload_vm(solve(RING, "sofda"), "m")
    assert moved.forest.vnfs == (Vnf("n", 1),)
    assert sofbed.join(sofbed.leave(moved, "d"), "d").forest.vnfs == moved.forest.vnfs
    again = sofbed.join(sofbed.leave(sofbed.overload_vm(moved, "m", 1), "d"), "d")
    assert again.forest.vnfs == (Vnf("m", 1),)


def test_a_link_with_no_way_round_stays_with_a_note():
    plan = sofbed.congest_link(solve(RING, "sofda"), ("d", "x"))
    assert Arc("x", "d", 1) in plan.forest.links and "no better way" in str(plan)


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
def test_what_cannot_be_done_is_refused(adjustment, arguments, message):
    with pytest.raises(sofbed.InputError, match=message):
        adjustment(solve(replace(RING, vms={"m": 1}), "sofda"), *arguments)
