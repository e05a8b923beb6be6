"""Distributed SOFDA: its protocol on threads, and its controller processes."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations
from multiprocessing import Pipe

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sofbed
from sofbed.forest.check import check
from sofbed.forest.distributed import domains, launch
from sofbed.forest.distributed.mesh import Mesh
from sofbed.forest.distributed.protocol import DomainPlanner
from tests.forest.problems import problems, solve
from tests.processes import descendants, find
from tests.support import fork, until

CONTROLLER_MODULE = "sofbed.forest.distributed.controller"


def plan_on_threads(problem, domain_of):
    """Run the protocol with a thread for each controller, because processes start slowly."""
    views = list(domains.domain_views(problem, domain_of).values())
    peers_of = [{} for _ in views]
    for a, b in combinations(range(len(views)), 2):
        peers_of[a][b], peers_of[b][a] = Pipe()

    def plan_domain(domain):
        try:
            return DomainPlanner(views[domain], Mesh(domain, peers_of[domain])).plan()
        finally:
            for connection in peers_of[domain].values():
                connection.close()

    with ThreadPoolExecutor(len(views)) as threads:
        results = list(threads.map(plan_domain, range(len(views))))
    [forest] = [result for result in results if result is not None]
    names = problem.nodes
    return sofbed.Forest(
        tuple(sofbed.Vnf(names[int(vm)], stage) for vm, stage in forest.vnfs),
        tuple(sofbed.Arc(names[int(a)], names[int(b)], stage) for a, b, stage in forest.links),
    )


@st.composite
def problems_with_domains(draw):
    """Generate problems with any assignment of domains, so a domain may be disconnected."""
    problem = draw(problems(most_nodes=12))
    domain_of = {node: draw(st.sampled_from("abcdef")) for node in problem.nodes}
    return replace(problem, domains=domain_of)


@given(problems_with_domains())
@settings(max_examples=150)
def test_any_domains_give_a_valid_forest_within_sofdas_guarantee(problem):
    forest = plan_on_threads(problem, problem.domains)
    check(problem, forest)
    assert forest.cost(problem) <= 4 * solve(problem, "optimal").cost


@given(problems_with_domains(), st.randoms(use_true_random=True))
@settings(max_examples=150)
def test_without_ties_the_cost_equals_sofdas(problem, rng):
    problem = replace(
        problem,
        links={ends: cost + rng.random() for ends, cost in problem.links.items()},
        vms={vm: cost + rng.random() for vm, cost in problem.vms.items()},
        # A longer chain can pass the same VMs in two orders at the same cost, which is a tie.
        chain_length=min(1, problem.chain_length),
    )
    forest = plan_on_threads(problem, problem.domains)
    assert forest.cost(problem) == pytest.approx(solve(problem, "sofda").cost)


@given(problems(most_nodes=12), st.integers(1, 6))
def test_a_controller_sees_only_its_domain(problem, count):
    domain_of = domains.partition(problem, count)
    assert len(set(domain_of.values())) == min(count, len(problem.nodes))
    for domain, view in domains.domain_views(problem, domain_of).items():
        members = {number for number, node in enumerate(problem.nodes) if domain_of[node] == domain}
        assert set(view.nodes) == members
        assert {*dict(view.vms), *view.sources, *view.destinations} <= members
        assert all(a in members or b in members for a, b, _ in view.links)


def test_processes_plan_with_slots_and_source_costs_and_count_their_messages():
    experiment = fork(
        sources={"s": {"cost": 2}},
        vms={"m1": {"slots": 2}},
        algorithms="sofda-distributed",
        domains={"west": ["s", "m1"], "middle": "m2", "east": ["d", "e"]},
    )
    plan = sofbed.plan(experiment).to_dict()
    assert plan["cost"] == 6
    assert plan["domains"] == 3
    assert plan["bytes"] > plan["messages"] > plan["rounds"] > 5
    assert not find("python", CONTROLLER_MODULE)


@pytest.mark.parametrize(
    ("signal_number", "message"), [(signal.SIGKILL, "died"), (signal.SIGSTOP, "was silent for 5 s")]
)
def test_a_failed_controller_is_named_and_all_controllers_end(monkeypatch, signal_number, message):
    send_view = launch._ControllerProcess.send_view

    def send_view_and_signal(controller, view):
        # The first controller cannot finish until the second has its view, so there is no race.
        send_view(controller, view)
        if controller.domain_name == "west":
            os.kill(find("python", f"{CONTROLLER_MODULE} 0 "), signal_number)
            monkeypatch.setattr(launch, "SILENCE_TIMEOUT_S", 5)

    monkeypatch.setattr(launch._ControllerProcess, "send_view", send_view_and_signal)
    experiment = fork(
        algorithms="sofda-distributed", domains={"west": ["s", "m1"], "east": ["m2", "d", "e"]}
    )
    with pytest.raises(sofbed.SofbedError, match=f'domain "west" {message} while planning'):
        sofbed.plan(experiment)
    until(lambda: not any(CONTROLLER_MODULE in command for command in descendants().values()))
