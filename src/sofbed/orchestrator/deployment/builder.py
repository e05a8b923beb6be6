"""Turns forests into a deployment, keeping of the one before it whatever still fits."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from ipaddress import IPv4Address
from itertools import pairwise
from typing import Literal, NamedTuple

from sofbed.forest.model import Forest, Problem
from sofbed.orchestrator.deployment.model import Connection, Deployment, Process
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.testbed.flows import TCP, UDP, Rule
from sofbed.testbed.port_map import PortMap, ports_along

# Even, as RTP asks, and below the ports that Linux picks by itself.
_PORTS = range(10_000, 32_000, 2)


class Show(NamedTuple):
    """One stream, as it is to be."""

    stream: int
    problem: Problem
    forest: Forest
    pipeline: Pipeline
    viewers: Mapping[str, Process]


def deploy(shows: Iterable[Show], delivery: str, before: Deployment) -> Deployment:
    builder = _Reliable(before) if delivery == "tcp" else _Multicast(before)
    for show in shows:
        builder.add(show)
    return builder.deployment()


class _Builder:
    def __init__(self, before: Deployment) -> None:
        self._before, self._wiring = before, before.wiring
        self._rules: list[Rule] = []
        self._processes: list[Process] = []
        self._feeds: dict[Process, Connection] = {}
        self._groups: dict[Process, str] = {}
        self._numbers: dict[Hashable, int] = {}
        self._next = before.next_number

    def add(self, show: Show) -> None:
        forest, last = show.forest, show.problem.chain_length
        makers = {
            node: self._sender(show, "source", 0, node) for node in forest.sources(show.problem)
        }
        self._processes += makers.values()
        for stage in range(last + 1):
            vms = [vm for vm, k in forest.vnfs if k == stage + 1]
            users = {vm: self._sender(show, "vnf", stage + 1, vm) for vm in vms}
            users |= show.viewers if stage == last else {}
            children = defaultdict(list)
            for arc in forest.links:
                if arc.stage == stage:
                    children[arc.tail].append(arc.head)
            for maker in makers.values():
                self._carry(show, stage, maker, children, users)
            self._processes += users.values()
            makers = users

    def deployment(self) -> Deployment:
        made = tuple(self._rules), tuple(self._processes), self._feeds, self._groups
        return Deployment(self._wiring, *made, self._numbers, self._next)

    def _carry(
        self,
        show: Show,
        stage: int,
        maker: Process,
        children: Mapping[str, list[str]],
        users: Mapping[str, Process],
    ) -> None:
        """Bring the stage down one tree, from its maker to the processes that use it."""
        raise NotImplementedError

    def _serving(self, node: str, number: int) -> tuple[str, ...]:
        return ()

    def _number(self, *key: Hashable, fresh: bool = False) -> int:
        if key in self._before.numbers and not fresh:
            self._numbers[key] = self._before.numbers[key]
        else:
            self._numbers[key], self._next = self._next, self._next + 1
        return self._numbers[key]

    def _sender(
        self, show: Show, kind: Literal["source", "relay", "vnf"], stage: int, node: str
    ) -> Process:
        pipeline = show.pipeline
        options = ["--rate", f"{pipeline.format_at(stage).transport_rate:.0f}"]
        title = f"stage {stage} {kind}"
        if kind == "source":
            title, options = kind, [*options, "--clip", str(pipeline.clip.path)]
        elif kind == "vnf":
            function, given = pipeline.vnfs[stage - 1], pipeline.format_at(stage - 1)
            options += "--from-rate", f"{given.transport_rate:.0f}", "--", *function.command
            alone = sum(vnf.vm == node for vnf in show.forest.vnfs) == 1
            title = function.name if alone else f"stage {stage} {function.name}"
        # A stage is known by its VNF, as its number changes with the chain.
        made_by = pipeline.chain[stage - 1] if stage else None
        number = self._number(show.stream, kind, node, made_by, *options)
        return Process(
            kind, title, node, (*self._serving(node, number), *options), show.stream, number
        )


class _Multicast(_Builder):
    """Each sender has a group, whose packets the switches copy down its tree."""

    def _carry(
        self,
        show: Show,
        stage: int,
        maker: Process,
        children: Mapping[str, list[str]],
        users: Mapping[str, Process],
    ) -> None:
        paths: list[tuple[str, ...]] = [(maker.node,)]
        for path in paths:
            paths += [(*path, child) for child in children[path[-1]]]
        # Two trees of one group can coexist only if each node has the same parent in both. Else
        # packets would be doubled or go round, so the new tree gets a new group.
        old = (feed.path for feed in self._before.feeds.values() if feed.sender == maker)
        parents = {node: parent for path in old for parent, node in pairwise(path)}
        moved = any(parents.get(path[-1], path[-2]) != path[-2] for path in paths[1:])
        number = self._number("group", maker, fresh=moved)
        group, port = str(IPv4Address("239.1.0.1") + number), self._wiring.port
        self._groups[maker] = url = f"rtp://{group}:{_port(number)}"
        for path in paths:
            if (node := path[-1]) in users:
                self._feeds[users[node]] = Connection(url, maker, path)
            # A host hears its own multicast, so a maker's user needs nothing from the switch.
            own = [node] if node in users and node != maker.node else []
            if outputs := tuple(port[node, other] for other in own + children[node]):
                self._rules.append(Rule(node, port[node, path[-2:][0]], UDP, group, outputs))


class _Reliable(_Builder):
    """One TCP connection from each maker or fork to the next fork or user."""

    def _serving(self, node: str, number: int) -> tuple[str, ...]:
        return "--serve", f"tcp://{self._wiring.address[node]}:{_port(number)}"

    def _carry(
        self,
        show: Show,
        stage: int,
        maker: Process,
        children: Mapping[str, list[str]],
        users: Mapping[str, Process],
    ) -> None:
        hops: list[tuple[Process, tuple[str, ...]]] = [(maker, (maker.node,))]
        for sender, path in hops:
            node = path[-1]
            if len(path) > 1 and len(children[node]) + (node in users) > 1:
                relay = self._sender(show, "relay", stage, node)
                self._processes.append(relay)
                self._connect(sender, path, relay)
                sender, path = relay, (node,)
            if node in users:
                self._connect(sender, path, users[node])
            hops += [(sender, (*path, child)) for child in children[node]]

    def _connect(self, sender: Process, path: tuple[str, ...], receiver: Process) -> None:
        """Rules know a connection by the client's port, so two hosts can have several."""
        port = _port(self._number("connection", sender, path, receiver))
        self._feeds[receiver] = Connection(f"{sender.options[1]}?from={port}", sender, path, port)
        if len(path) > 1:
            self._rules += connection_rules(self._wiring, path[::-1], port)


def _port(number: int) -> int:
    return _PORTS[number % len(_PORTS)]


def connection_rules(wiring: PortMap, path: Sequence[str], port: int) -> Iterator[Rule]:
    """Both directions of a TCP connection, whose end on the path's first host has the port."""
    first, last = wiring.address[path[0]], wiring.address[path[-1]]
    for node, up, down in ports_along(wiring, path):
        yield Rule(node, up, TCP, last, (down,), ipv4_src=first, tcp_src=port)
        yield Rule(node, down, TCP, first, (up,), ipv4_src=last, tcp_dst=port)
