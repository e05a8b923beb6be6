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
from sofbed.forest.distributed.protocol import Planner
from tests.forest.problems import problems, solve
from tests.processes import descendants, find
from tests.support import fork, until

CONTROLLER = "sofbed.forest.distributed.controller"


def on_threads(problem, homes):
    """The protocol alone, without the processes' start."""
    shares = list(domains.shares(problem, homes).values())
    peers = [{} for _ in shares]
    for a, b in combinations(range(len(shares)), 2):
        peers[a][b], peers[b][a] = Pipe()

    def plan(own):
        try:
            return Planner(shares[own], Mesh(own, peers[own])).plan()
        finally:
            for connection in peers[own].values():
                connection.close()

    with ThreadPoolExecutor(len(shares)) as threads:
        [forest] = filter(None, threads.map(plan, range(len(shares))))
    names = problem.nodes
    return sofbed.Forest(
        tuple(sofbed.Vnf(names[int(vm)], stage) for vm, stage in forest.vnfs),
        tuple(sofbed.Arc(names[int(a)], names[int(b)], stage) for a, b, stage in forest.links),
    )


@st.composite
def split_problems(draw):
    """A domain need not be connected."""
    problem = draw(problems(most_nodes=12))
    return problem, {node: draw(st.sampled_from("abcdef")) for node in problem.nodes}


@given(split_problems())
@settings(max_examples=150)
def test_any_split_gives_a_valid_forest_within_sofdas_bound(split):
    problem, homes = split
    check(problem, forest := on_threads(problem, homes))
    assert forest.cost(problem) <= 4 * solve(problem, "optimal").cost


@given(split_problems(), st.randoms(use_true_random=True))
@settings(max_examples=150)
def test_without_ties_it_costs_what_sofda_does(split, dice):
    problem, homes = split
    links = {ends: cost + dice.random() for ends, cost in problem.links.items()}
    vms = {vm: cost + dice.random() for vm, cost in problem.vms.items()}
    # A longer chain can pass the same VMs in two orders at one cost.
    problem = replace(problem, links=links, vms=vms, chain_length=min(1, problem.chain_length))
    assert on_threads(problem, homes).cost(problem) == pytest.approx(solve(problem, "sofda").cost)


@given(problems(most_nodes=12), st.integers(1, 6))
def test_a_controller_is_told_of_its_own_domain_alone(problem, count):
    homes = domains.partition(problem, count)
    assert len(set(homes.values())) == min(count, len(problem.nodes))
    for name, share in domains.shares(problem, homes).items():
        own = {n for n, node in enumerate(problem.nodes) if homes[node] == name}
        assert own == {*share.nodes} >= {*dict(share.vms), *share.sources, *share.destinations}
        assert all(a in own or b in own for a, b, _ in share.links)


def test_processes_plan_with_slots_and_source_costs_and_report_their_effort():
    experiment = fork(
        sources={"s": {"cost": 2}},
        vms={"m1": {"slots": 2}},
        algorithms="sofda-distributed",
        domains={"west": ["s", "m1"], "middle": "m2", "east": ["d", "e"]},
    )
    plan = sofbed.plan(experiment).to_dict()
    assert (plan["cost"], plan["domains"]) == (6, 3)
    assert plan["bytes"] > plan["messages"] > plan["rounds"] > 5
    assert not find("python", CONTROLLER)


@pytest.mark.parametrize(
    ("how", "message"), [(signal.SIGKILL, "died"), (signal.SIGSTOP, "was silent for 5 s")]
)
def test_a_controller_lost_while_planning_is_named_and_all_end(monkeypatch, how, message):
    tell = launch._Controller.tell

    def tell_and_strike(controller, share):
        """The first has its share, and cannot finish before the last has one."""
        tell(controller, share)
        if controller._name == "west":
            os.kill(find("python", f"{CONTROLLER} 0 "), how)
            monkeypatch.setattr(launch, "SILENCE_S", 5)

    monkeypatch.setattr(launch._Controller, "tell", tell_and_strike)
    halves = {"west": ["s", "m1"], "east": ["m2", "d", "e"]}
    with pytest.raises(sofbed.SofbedError, match=f'domain "west" {message} while planning'):
        sofbed.plan(fork(algorithms="sofda-distributed", domains=halves))
    until(lambda: not any(CONTROLLER in line for line in descendants().values()))
