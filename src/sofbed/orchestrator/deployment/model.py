"""Rules for switches, processes for hosts, and who feeds whom. Nothing here starts anything."""

import shlex
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from sofbed.testbed.flows import Rule
from sofbed.testbed.port_map import PortMap


@dataclass(frozen=True)
class Process:
    kind: Literal["source", "relay", "vnf", "viewer", "background"]
    title: str = field(compare=False)  # what users call it
    node: str
    options: tuple[str, ...]
    stream: int = 1
    number: int = 0  # tells it from an earlier one that was just like it

    @property
    def arguments(self) -> tuple[str, ...]:
        """Of Python, on the node's host."""
        return "-m", f"sofbed.vnfs.{self.kind}", *self.options

    def __str__(self) -> str:
        return f'the {self.title} on "{self.node}"' + f" of stream {self.stream}" * (
            self.stream > 1
        )


@dataclass(frozen=True)
class Connection:
    url: str
    sender: Process
    path: tuple[str, ...]  # from the sender's node to the receiver's
    client_port: int | None = None  # under tcp


@dataclass(frozen=True)
class Deployment:
    wiring: PortMap
    rules: tuple[Rule, ...] = ()
    processes: tuple[Process, ...] = ()  # each after the one that feeds it
    feeds: Mapping[Process, Connection] = field(default_factory=dict)  # by receiver
    groups: Mapping[Process, str] = field(default_factory=dict)  # by sender, under rtp
    # The number of each process, connection and group, by what makes it the same one.
    numbers: Mapping[Hashable, int] = field(default_factory=dict)
    next_number: int = 0

    @property
    def hosts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(process.node for process in self.processes))

    def upstream(self, process: Process) -> Iterator[Connection]:
        """Its feed, and those before that back to a source."""
        while feed := self.feeds.get(process):
            yield feed
            process = feed.sender

    def describe(self, process: Process) -> str:
        feed, group = self.feeds.get(process), self.groups.get(process)
        flow = f"from {feed.url} " if feed else ""
        flow += f"to {group} " if group else ""
        return f"python {shlex.join(process.arguments)}" + f"  # {flow[:-1]}" * bool(flow)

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
            lines += [f"  {self.describe(own)}" for own in self.processes if own.node == node]
        return "\n".join(lines)
