"""Traces packets through a model flow table, from the processes' own command lines."""

from collections import Counter
from urllib.parse import urlsplit

from hypothesis import given, settings

from sofbed.forest.model import Arc
from sofbed.forest.sofda import sofda
from sofbed.orchestrator.deployment import deploy
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.settings import Player
from sofbed.testbed.wiring import wire
from sofbed.topologies.network import Link, Network
from sofbed.vnfs.clip import Clip
from sofbed.vnfs.functions import Function
from sofbed.vnfs.stream import Stream
from tests.forest.problems import problems

STREAM = Stream(320, 180, 30, 5e5)


class Switches:
    def __init__(self, deployment):
        self.rules, self.port = deployment.rules, deployment.wiring.port
        self.beyond = {(node, port): other for (node, other), port in self.port.items()}
        self.used = set()

    def send(self, host, **fields):
        """The links that a packet crosses and the hosts that it reaches."""
        crossed, reached, arrivals = [], [], [(host, host)]
        for node, previous in arrivals:
            assert len(arrivals) < 1000, "a forwarding loop"
            packet = fields | {"in_port": self.port[node, previous], "eth_type": 0x0800}
            own = [r for r in self.rules if r.switch == node and r.match.items() <= packet.items()]
            assert len(own) == 1, f"{len(own)} rules at {node} match {packet}"
            self.used.add(own[0])
            for port in own[0].outputs:
                assert port != packet["in_port"], "a switch drops output to the arrival port"
                if (other := self.beyond[node, port]) == node:
                    reached.append(node)
                else:
                    crossed.append((node, other))
                    arrivals.append((other, node))
        return crossed, reached


def deployed(problem, delivery):
    forest = sofda(problem)
    wiring = wire(Network(tuple(Link(a, b) for a, b in problem.links)))
    chain = tuple(Function("vnf", (str(k + 1),), STREAM) for k in range(problem.chain_length))
    pipeline = Pipeline(Clip(STREAM, 30), chain)
    return forest, deploy(problem, forest, wiring, pipeline, delivery, Player())


def values(process, option):
    words = process.options
    return [words[index + 1] for index, word in enumerate(words) if word == option]


def follow(problem, forest, deployment, carry):
    """`carry(sender, stage)` gives the processes that get what a process sends."""
    flowing = [(process, 0) for process in deployment.processes if process.kind == "source"]
    for sender, stage in flowing:
        if sender.kind != "viewer":
            flowing += [(p, stage + (p.kind == "vnf")) for p in carry(sender, stage)]
    assert Counter(process for process, _ in flowing) == Counter(deployment.processes)

    def of(kind):
        return sorted((process.node, stage) for process, stage in flowing if process.kind == kind)

    assert of("viewer") == sorted((node, problem.chain_length) for node in problem.destinations)
    assert of("vnf") == sorted(forest.vnfs)
    assert all(p.options[-1] == str(stage) for p, stage in flowing if p.kind == "vnf")


@given(problems())
@settings(max_examples=200)
def test_rtp_puts_one_copy_of_each_stage_on_each_forest_link(problem):
    forest, deployment = deployed(problem, "rtp")
    switches, carried = Switches(deployment), []

    def carry(sender, stage):
        [url] = values(sender, "--to")
        crossed, reached = [], []
        if any(arc.tail == sender.node and arc.stage == stage for arc in forest.links):
            crossed, reached = switches.send(
                sender.node, ip_proto=17, ipv4_dst=urlsplit(url).hostname
            )
        carried.extend(Arc(a, b, stage) for a, b in crossed)
        members = {p.node: p for p in deployment.processes if values(p, "--from") == [url]}
        return [members[node] for node in reached + [sender.node] * (sender.node in members)]

    follow(problem, forest, deployment, carry)
    assert Counter(carried) == Counter(forest.links)
    assert switches.used == set(deployment.rules)


@given(problems())
@settings(max_examples=200)
def test_tcp_puts_one_copy_of_each_stage_on_each_forest_link(problem):
    forest, deployment = deployed(problem, "tcp")
    switches, carried, address = Switches(deployment), [], deployment.wiring.address

    def carry(sender, stage):
        [url] = values(sender, "--to")
        server, port = address[sender.node], urlsplit(url).port
        assert urlsplit(url).hostname == server
        clients = [p for p in deployment.processes if values(p, "--from") == [url]]
        assert sorted(address[p.node] for p in clients) == sorted(values(sender, "--client"))
        for node in {client.node for client in clients} - {sender.node}:
            down = {"ipv4_src": server, "ipv4_dst": address[node], "tcp_src": port}
            up = {"ipv4_src": address[node], "ipv4_dst": server, "tcp_dst": port}
            crossed, reached = switches.send(sender.node, ip_proto=6, **down)
            assert reached == [node]
            back = [(b, a) for a, b in reversed(crossed)]
            assert switches.send(node, ip_proto=6, **up) == (back, [sender.node])
            carried.extend(Arc(a, b, stage) for a, b in crossed)
        return clients

    follow(problem, forest, deployment, carry)
    assert Counter(carried) == Counter(forest.links)
    assert switches.used == set(deployment.rules)
