"""Any sequence of adjustments, carried out on a model of the switches and the hosts."""

from collections import Counter
from dataclasses import replace
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import sofbed
from sofbed.forest.check import check
from sofbed.orchestrator.deployment.builder import deploy
from sofbed.orchestrator.deployment.diff import DeploymentDiff
from sofbed.orchestrator.deployment.model import Deployment
from sofbed.testbed.port_map import assign_ports
from sofbed.topologies.network import Link, Network
from tests.forest.problems import COSTS, problems, solve
from tests.orchestrator.model import Model, show

ANY = st.integers(0, 59)


def chosen(items, number):
    return (items := list(items))[number % len(items)]


class Changes(RuleBasedStateMachine):
    """The first stream is adjusted, and another may play beside it."""

    @initialize(problem=problems(longest_chain=3), delivery=st.sampled_from(["tcp", "rtp"]))
    def begin(self, problem, delivery):
        wiring = assign_ports(Network(tuple(Link(a, b) for a, b in problem.links)))
        self.model, self.deployment = Model(wiring, self.all_are_served), Deployment(wiring)
        self.delivery, self.names = delivery, map("vnf{}".format, count())
        self.visits, self.others, self.staying = Counter(), [], {}
        self.plan = solve(problem, "sofda")
        self.chain = tuple(next(self.names) for _ in range(problem.chain_length))
        self.carry_out(self.chain, opening=[1])

    @precondition(lambda self: not self.others and self.plan.problem.destinations)
    @rule(source=ANY)
    def another_stream(self, source):
        problem = replace(self.plan.problem, sources=(chosen(self.plan.problem.nodes, source),))
        self.others = [show(2, solve(problem, "est"), self.chain, Counter())]
        self.carry_out(self.chain, opening=[2])

    @rule(node=ANY)
    def join_or_leave(self, node):
        node = chosen(self.plan.problem.nodes, node)
        self.visits[node] += 1
        there = node in self.plan.problem.destinations
        self.plan = (sofbed.leave if there else sofbed.join)(self.plan, node)
        self.carry_out(self.chain)

    @precondition(lambda self: len(self.chain) < len(self.plan.problem.vms))
    @rule(place=ANY)
    def insert(self, place):
        place %= len(self.chain) + 1
        chain = (*self.chain[:place], next(self.names), *self.chain[place:])
        self.attempt(sofbed.insert_vnf, place + 1, chain=chain)

    @precondition(lambda self: self.chain)
    @rule(place=ANY)
    def delete(self, place):
        place %= len(self.chain)
        self.plan = sofbed.delete_vnf(self.plan, place + 1)
        self.carry_out(self.chain[:place] + self.chain[place + 1 :])

    @precondition(lambda self: self.plan.forest.links)
    @rule(arc=ANY, cost=st.none() | COSTS)
    def congest(self, arc, cost):
        self.plan = sofbed.congest_link(self.plan, chosen(self.plan.forest.links, arc)[:2], cost)
        self.carry_out(self.chain)

    @precondition(lambda self: self.plan.forest.vnfs)
    @rule(vnf=ANY, cost=st.none() | COSTS)
    def overload(self, vnf, cost):
        vm = chosen(self.plan.forest.vnfs, vnf).vm
        self.attempt(sofbed.overload_vm, vm, cost, chain=self.chain)

    def attempt(self, adjustment, *arguments, chain):
        try:
            self.plan = adjustment(self.plan, *arguments)
        except sofbed.InputError as error:
            assert "no VM is left" in str(error)
        else:
            self.carry_out(chain)

    def all_are_served(self):
        for viewer, allowed in self.staying.items():
            got = self.model.chains(viewer)
            assert got and got <= allowed, f"{viewer} gets {got}"

    def carry_out(self, chain, opening=()):
        check(self.plan.problem, self.plan.forest)
        shows, model = [show(1, self.plan, chain, self.visits), *self.others], self.model
        wanted = {
            viewer: {tuple(name for (name,) in own.pipeline.chain)}
            for own in shows
            for viewer in own.viewers.values()
        }
        self.staying = {p: self.staying[p] | wanted[p] for p in wanted if p in self.staying}
        old, new = self.deployment, deploy(shows, self.delivery, self.deployment)
        DeploymentDiff(old, new, opening).carry_out(model)
        self.deployment, self.staying, self.chain = new, wanted, chain

        model.used.clear()
        self.all_are_served()
        assert model.load() == Counter(arc[:2] for own in shows for arc in own.forest.links)
        held = {own for table in model.tables.values() for own in table.values()}
        assert model.used == held == set(new.rules)
        assert model.urls.keys() == set(new.processes)
        vnfs = Counter(process.node for process in model.urls if process.kind == "vnf")
        assert vnfs == Counter(vm for own in shows for vm, _ in own.forest.vnfs)


TestChanges = Changes.TestCase
TestChanges.settings = settings(max_examples=100, stateful_step_count=12)
