"""Any sequence of adjustments, deployed on a model of the switches and the hosts."""

from collections import Counter
from dataclasses import replace
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import sofbed
from sofbed.forest.check import check
from sofbed.media.clip import Clip
from sofbed.media.commands import VnfCommand
from sofbed.media.format import VideoFormat
from sofbed.orchestrator.deployment.builder import StreamSpec
from sofbed.orchestrator.deployment.diff import DeploymentDiff
from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.orchestrator.deployment.timeline import deploy
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.runtime.make_before_break import MakeBeforeBreak
from sofbed.testbed.port_map import assign_ports
from sofbed.topologies.network import Link, Network
from sofbed.vnfs import deliveries
from tests.forest.problems import COSTS, problems, solve
from tests.orchestrator.model import ModelTestbed

VIDEO = VideoFormat(320, 180, 30, 5e5)
INDEX = st.integers(0, 59)


def pick(items, index):
    items = list(items)
    return items[index % len(items)]


def stream_spec(stream, plan, chain, sessions):
    """`chain` has a name for each VNF, which is also its command. `sessions` counts by node."""
    vnfs = tuple(VnfCommand("vnf", (name,), VIDEO) for name in chain)
    pipeline = Pipeline(Clip(VIDEO, 30), vnfs, (), tuple((name,) for name in chain))
    viewers = {
        node: Process("viewer", "viewer", node, (), stream, sessions[node])
        for node in plan.problem.destinations
    }
    return StreamSpec(stream, plan, pipeline, viewers)


class Adjustments(RuleBasedStateMachine):
    """The first stream is adjusted, and another may play beside it."""

    @initialize(problem=problems(longest_chain=3), delivery=st.sampled_from(["tcp", "rtp"]))
    def start(self, problem, delivery):
        port_map = assign_ports(Network(tuple(Link(a, b) for a, b in problem.links)))
        self.testbed = ModelTestbed(port_map, after_step=self.assert_viewers_are_served)
        self.deployment = Deployment(port_map)
        self.delivery = deliveries.get(delivery)
        self.vnf_names = (f"vnf{number}" for number in count())
        self.sessions = Counter()
        self.other_streams = []
        self.allowed_chains = {}  # of each viewer that must be served at every step
        self.plan = solve(problem, "sofda")
        self.chain = tuple(next(self.vnf_names) for _ in range(problem.chain_length))
        self.update(self.chain, new_streams=[1])

    @precondition(lambda self: not self.other_streams and self.plan.problem.destinations)
    @rule(source_index=INDEX)
    def start_another_stream(self, source_index):
        problem = replace(self.plan.problem, sources=(pick(self.plan.problem.nodes, source_index),))
        self.other_streams = [stream_spec(2, solve(problem, "est"), self.chain, Counter())]
        self.update(self.chain, new_streams=[2])

    @rule(node_index=INDEX)
    def join_or_leave(self, node_index):
        node = pick(self.plan.problem.nodes, node_index)
        self.sessions[node] += 1
        if node in self.plan.problem.destinations:
            self.plan = sofbed.leave(self.plan, node)
        else:
            self.plan = sofbed.join(self.plan, node)
        self.update(self.chain)

    @precondition(lambda self: len(self.chain) < len(self.plan.problem.vms))
    @rule(position=INDEX)
    def insert_vnf(self, position):
        position %= len(self.chain) + 1
        chain = (*self.chain[:position], next(self.vnf_names), *self.chain[position:])
        self.adjust_if_a_vm_is_left(sofbed.insert_vnf, position + 1, chain=chain)

    @precondition(lambda self: self.chain)
    @rule(position=INDEX)
    def delete_vnf(self, position):
        position %= len(self.chain)
        self.plan = sofbed.delete_vnf(self.plan, position + 1)
        self.update(self.chain[:position] + self.chain[position + 1 :])

    @precondition(lambda self: self.plan.forest.links)
    @rule(arc_index=INDEX, cost=st.none() | COSTS)
    def congest_link(self, arc_index, cost):
        arc = pick(self.plan.forest.links, arc_index)
        self.plan = sofbed.congest_link(self.plan, (arc.tail, arc.head), cost)
        self.update(self.chain)

    @precondition(lambda self: self.plan.forest.vnfs)
    @rule(vnf_index=INDEX, cost=st.none() | COSTS)
    def overload_vm(self, vnf_index, cost):
        vm = pick(self.plan.forest.vnfs, vnf_index).vm
        self.adjust_if_a_vm_is_left(sofbed.overload_vm, vm, cost, chain=self.chain)

    def adjust_if_a_vm_is_left(self, adjustment, *arguments, chain):
        try:
            self.plan = adjustment(self.plan, *arguments)
        except sofbed.InputError as error:
            assert "no VM is left" in str(error)
        else:
            self.update(chain)

    def update(self, chain, new_streams=()):
        check(self.plan.problem, self.plan.forest)
        streams = [stream_spec(1, self.plan, chain, self.sessions), *self.other_streams]
        new_chains = {
            viewer: {tuple(name for (name,) in spec.pipeline.chain)}
            for spec in streams
            for viewer in spec.viewers.values()
        }
        # During the update, a viewer that stays may get its old chain or its new one.
        self.allowed_chains = {
            viewer: self.allowed_chains[viewer] | chains
            for viewer, chains in new_chains.items()
            if viewer in self.allowed_chains
        }
        diff = DeploymentDiff(self.deployment, deploy(streams, self.delivery, self.deployment))
        update = MakeBeforeBreak(diff, self.testbed, new_streams)
        update.set_up()
        self.testbed.start_sources(update.new_streams_sources)
        update.switch_over()
        update.tear_down()
        self.deployment = diff.new
        self.allowed_chains = new_chains
        self.chain = chain
        self.assert_exactly_deployed([spec.plan.forest for spec in streams])

    def assert_viewers_are_served(self):
        for viewer, allowed in self.allowed_chains.items():
            chains = self.testbed.chains(viewer)
            assert chains and chains <= allowed, f"{viewer} gets {chains}"

    def assert_exactly_deployed(self, forests):
        testbed = self.testbed
        testbed.used_rules.clear()
        self.assert_viewers_are_served()
        arcs = [arc for forest in forests for arc in forest.links]
        assert testbed.load() == Counter((arc.tail, arc.head) for arc in arcs)
        installed = {rule for table in testbed.tables.values() for rule in table.values()}
        assert testbed.used_rules == installed == set(self.deployment.rules)
        assert testbed.inputs.keys() == set(self.deployment.processes)
        running_vnfs = Counter(process.node for process in testbed.inputs if process.kind == "vnf")
        assert running_vnfs == Counter(vnf.vm for forest in forests for vnf in forest.vnfs)


TestAdjustments = Adjustments.TestCase
TestAdjustments.settings = settings(max_examples=100, stateful_step_count=12)
