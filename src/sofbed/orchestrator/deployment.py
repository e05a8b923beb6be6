"""A forest as rules for switches and processes for hosts. Pure: nothing here starts anything."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Literal

from sofbed.forest.model import Forest, Problem
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.settings import Player
from sofbed.testbed.rules import TCP, UDP, Rule
from sofbed.testbed.wiring import Wiring
from sofbed.vnfs.samples import sampled


@dataclass(frozen=True)
class Process:
    kind: Literal["source", "relay", "vnf", "viewer", "background"]
    title: str  # what users call it
    node: str
    options: tuple[str, ...]

    @property
    def arguments(self) -> tuple[str, ...]:
        """Of Python, on the node's host."""
        return "-m", f"sofbed.vnfs.{self.kind}", *self.options

    def __str__(self) -> str:
        return f'the {self.title} on "{self.node}"'


@dataclass(frozen=True)
class Deployment:
    wiring: Wiring
    rules: tuple[Rule, ...]
    processes: tuple[Process, ...]  # each after the one that feeds it

    @property
    def hosts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(process.node for process in self.processes))

    def __str__(self) -> str:
        lines = []
        for node, datapath in self.wiring.datapath.items():
            if rules := [f"  {rule}" for rule in self.rules if rule.switch == node]:
                ports = ", ".join(
                    f"{port}: {'its host' if neighbour == node else neighbour}"
                    for (owner, neighbour), port in self.wiring.port.items()
                    if owner == node and (neighbour != node or node in self.hosts)
                )
                lines += [f"switch {node} (datapath {datapath}; ports {ports})", *rules]
        for node in self.hosts:
            lines.append(f"host {node} ({self.wiring.address[node]})")
            own = (process for process in self.processes if process.node == node)
            lines += [f"  python {shlex.join(process.arguments)}" for process in own]
        return "\n".join(lines)


class _Stage:
    """The trees that carry one stage, from the hosts that make it to those that use it."""

    def __init__(self, problem: Problem, forest: Forest, wiring: Wiring, number: int) -> None:
        self.wiring = wiring
        self.port = 5000 + 2 * number  # even, as RTP asks
        self.group = str(IPv4Address("239.1.0.1") + number)
        self.parent = {arc.head: arc.tail for arc in forest.links if arc.stage == number}
        self.children: dict[str, list[str]] = defaultdict(list)
        for node, parent in self.parent.items():
            self.children[parent].append(node)
        next_vms = {vnf.vm for vnf in forest.vnfs if vnf.stage == number + 1}
        self.users = set(problem.destinations) if number == problem.chain_length else next_vms
        involved = self.users | set(self.children)
        self.makers = [node for node in problem.nodes if node in involved - set(self.parent)]
        self.nodes = list(self.makers)  # parents first
        for node in self.nodes:
            self.nodes += self.children[node]


class _Multicast(_Stage):
    """The switches copy each packet of the stage's group down the trees."""

    def address_for(self, node: str) -> str:
        return f"rtp://{self.group}:{self.port}"

    def sending(self, node: str) -> list[str]:
        return ["--to", self.address_for(node)]

    def rules(self) -> Iterator[Rule]:
        port = self.wiring.port
        for node in self.nodes:
            # A host hears its own multicast, so a maker's user needs nothing from the switch.
            own = [node] if node in self.users and node in self.parent else []
            if outputs := tuple(port[node, other] for other in own + self.children[node]):
                yield Rule(node, port[node, self.parent.get(node, node)], UDP, self.group, outputs)


class _Reliable(_Stage):
    """One TCP connection from each maker or fork to the next fork or user."""

    @property
    def relays(self) -> list[str]:
        return [node for node in self.nodes if node in self.parent and self._serves(node)]

    def address_for(self, node: str) -> str:
        return self._url(node if self._serves(node) else self._hop(node)[0])

    def upstream_of(self, relay: str) -> str:
        return self._url(self._hop(relay)[0])

    def sending(self, node: str) -> list[str]:
        clients = [node] * (node in self.users) + [h[-1] for h in self._hops() if h[0] == node]
        options = [word for client in clients for word in ("--client", self.wiring.address[client])]
        return ["--to", self._url(node), *options]

    def rules(self) -> Iterator[Rule]:
        for hop in self._hops():
            yield from connection_rules(self.wiring, hop, self.port)

    def _serves(self, node: str) -> bool:
        return node not in self.parent or len(self.children[node]) + (node in self.users) > 1

    def _hop(self, client: str) -> list[str]:
        path = [self.parent[client], client]
        while not self._serves(path[0]):
            path.insert(0, self.parent[path[0]])
        return path

    def _hops(self) -> list[list[str]]:
        return [self._hop(node) for node in self.parent if self._serves(node) or node in self.users]

    def _url(self, server: str) -> str:
        return f"tcp://{self.wiring.address[server]}:{self.port}"


def ports_along(wiring: Wiring, path: Sequence[str]) -> Iterator[tuple[str, int, int]]:
    """Each switch from one host to another, with its ports towards the first and the last."""
    for before, node, after in zip([path[0], *path], path, [*path[1:], path[-1]], strict=False):
        yield node, wiring.port[node, before], wiring.port[node, after]


def connection_rules(wiring: Wiring, path: Sequence[str], port: int) -> Iterator[Rule]:
    """Both directions of a TCP connection to the path's first host."""
    server, client = wiring.address[path[0]], wiring.address[path[-1]]
    for node, up, down in ports_along(wiring, path):
        yield Rule(node, up, TCP, client, (down,), ipv4_src=server, tcp_src=port)
        yield Rule(node, down, TCP, server, (up,), ipv4_src=client, tcp_dst=port)


def deploy(
    problem: Problem,
    forest: Forest,
    wiring: Wiring,
    pipeline: Pipeline,
    delivery: str,
    player: Player,
) -> Deployment:
    carrier = _Reliable if delivery == "tcp" else _Multicast
    stages = [carrier(problem, forest, wiring, k) for k in range(problem.chain_length + 1)]
    rates = [f"{pipeline.stream(k).transport_rate:.0f}" for k in range(len(stages))]
    processes = []
    for k, stage in enumerate(stages):
        for node in stage.makers:
            sending = *stage.sending(node), "--rate", rates[k]
            if k == 0:
                options = "--clip", str(pipeline.clip.path), *sending
                processes.append(Process("source", "source", node, options))
                continue
            function = pipeline.functions[k - 1]
            feed = "--from", stages[k - 1].address_for(node), "--from-rate", rates[k - 1]
            options = *feed, *sending, "--", *function.command
            twins = [vnf for vnf in forest.vnfs if vnf.vm == node]
            title = function.name if len(twins) == 1 else f"stage {k} {function.name}"
            processes.append(Process("vnf", title, node, options))
        if isinstance(stage, _Reliable):
            for node in stage.relays:
                options = (
                    "--from",
                    stage.upstream_of(node),
                    *stage.sending(node),
                    "--rate",
                    rates[k],
                )
                processes.append(Process("relay", f"stage {k} relay", node, options))
    watching = _viewer_options(pipeline, delivery, player)
    for node in problem.destinations:
        options = "--from", stages[-1].address_for(node), *watching
        processes.append(Process("viewer", "viewer", node, options))
    rules = tuple(rule for stage in stages for rule in stage.rules())
    return Deployment(wiring, rules, tuple(processes))


def _viewer_options(pipeline: Pipeline, delivery: str, player: Player) -> tuple[str, ...]:
    stream = pipeline.shown
    samples = sampled(pipeline.clip.frames, stream)
    waits = player.when_late == "wait" if player.when_late else delivery == "tcp"
    return (
        *("--size", f"{stream.width}x{stream.height}"),
        *("--buffer", f"{player.buffer:g}"),
        *("--snapshot-frame", str(pipeline.clip.frames // 2)),
        *("--samples", f"{samples.start}:{samples.stop}:{samples.step}"),
        *["--keep-pictures"] * waits,
    )
