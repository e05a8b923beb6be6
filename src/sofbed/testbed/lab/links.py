"""A lab's links during a trial: shaped on the switches' machines, and counted by the switches."""

import re
import time
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from sofbed.errors import TrialError
from sofbed.testbed import shaping
from sofbed.testbed.interface import Counters, PortStats, Traffic
from sofbed.testbed.lab import requirements
from sofbed.testbed.lab.inventory import Inventory
from sofbed.testbed.lab.machine import Machine
from sofbed.testbed.link_timers import TraceSteps
from sofbed.testbed.openflow.tables import FlowTables, PortState
from sofbed.testbed.spec import TestbedSpec

Ends = tuple[str, str]
# Two switches are not read at one instant, and they may have protocols of their own.
_SLACK_PACKETS, _SLACK_SHARE = 20, 0.005


class _Reading(NamedTuple):
    port: PortState
    queue: tuple[int, int, int]  # as a shaper gives it


class Links:
    def __init__(
        self,
        inventory: Inventory,
        spec: TestbedSpec,
        tables: FlowTables,
        machines: Mapping[str, Machine],
    ) -> None:
        self._inventory, self._blueprint = inventory, spec
        self._tables, self._machines = tables, machines
        links = spec.network.links
        self._ends = [own for link in links for own in ((link.a, link.b), (link.b, link.a))]
        self._shapers: dict[Ends, shaping.Shaper] = {}

    def shape(self) -> None:
        for link in self._blueprint.network.links:
            added = requirements.shaping(self._inventory, self._blueprint, link)
            for ends in ((link.a, link.b), (link.b, link.a)) if added else ():
                assert added
                port, ifb = self._device(ends), f"sofbed-ifb{len(self._shapers)}"
                shaper = shaping.Shaper(added, {port: ifb}, bool(added.delay or added.loss))
                on_port = {f"qdisc add dev {port} clsact": f"qdisc del dev {port} clsact"}
                steps = {
                    "ip": [(line, f"link del {ifb}") for line in shaper.ip_commands()],
                    "tc": [(line, on_port.get(line, "")) for line in shaper.tc_commands()],
                }
                try:
                    for program, own in steps.items():
                        self._machines[ends[0]].call("change", program, own)
                except TrialError as error:
                    what = 'cannot shape the link from "{}" to "{}"'.format(*ends)
                    raise TrialError(f"{what} on {error}") from None
                self._shapers[ends] = shaper

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        self.apply(
            (ends[0], line)
            for ends in ((a, b), (b, a))
            for line in self._shapers[ends].bandwidth_commands(bandwidth)
        )

    def set_state(self, a: str, b: str, up: bool) -> None:
        for ends in (a, b), (b, a):
            if machine := self._machines.get(ends[0]):
                setting = f"link set dev {self._device(ends)}"
                step = (f"{setting} up", "") if up else (f"{setting} down", f"{setting} up")
                machine.call("change", "ip", [step])

    def traces(self) -> list[TraceSteps]:
        def steps(node: str, shaper: shaping.Shaper) -> TraceSteps:
            return ((at, [(node, own) for own in lines]) for at, lines in shaper.trace_commands())

        return [steps(node, shaper) for (node, _), shaper in self._shapers.items()]

    def apply(self, commands: Iterable[tuple[str, str]]) -> None:
        """Each is a switch, and a line for `tc` on its machine."""
        batches: dict[Machine, list[str]] = {}
        for node, line in commands:
            batches.setdefault(self._machines[node], []).append(line)
        for machine, lines in batches.items():
            machine.call("adjust", lines)

    def ports(self, directions: Collection[Ends]) -> dict[Ends, PortStats]:
        return {
            ends: PortStats(port.up, port.bytes, port.dropped + queue[1], queue[2])
            for ends, (port, queue) in self._read(directions).items()
        }

    def zero(self) -> None:
        self._zero = self._read(self._ends)

    def sample(self) -> Counters:
        """Of the links with traffic and fresh counters. Every switch is asked, to show it lives."""
        links, _ = self._since_zero(final=False)
        fresh = (ends for ends in links if not requirements.counters_s(self._inventory, ends[0]))
        return {ends: links[ends] for ends in fresh if links[ends].packets or links[ends].drops}

    def totals(self) -> tuple[Counters, dict[str, int]]:
        """With the packets that were lost where no setting asked for it, by place."""
        time.sleep(
            max((requirements.counters_s(self._inventory, a) for a, _ in self._ends), default=0)
        )
        return self._since_zero(final=True)

    def _since_zero(self, final: bool) -> tuple[Counters, dict[str, int]]:
        now, links, stray = self._read(self._ends), {}, dict[str, int]()
        for a, b in self._ends:
            new, old = now[a, b].port, self._zero[a, b].port
            sent, cable = new.packets - old.packets, self._inventory.cable_of[frozenset((a, b))]
            if sent < 0:
                raise TrialError(f'the counters of switch "{a}" were reset during the trial')
            missing = max(0, sent - (now[b, a].port.received - self._zero[b, a].port.received))
            lost, drops = new.dropped - old.dropped, now[a, b].queue[0] - self._zero[a, b].queue[0]
            if cable.loss or (cable.bandwidth and (a, b) not in self._shapers):
                drops += lost + missing * final
            elif frozenset((a, b)) not in self._blueprint.toggled_links:
                lost += missing * (missing > _SLACK_PACKETS + _SLACK_SHARE * sent)
                stray |= {f'the cable from "{a}" to "{b}"': lost} if lost else {}
            links[a, b] = Traffic(new.bytes - old.bytes, sent, drops)
        return links, stray

    def _read(self, directions: Collection[Ends]) -> dict[Ends, _Reading]:
        switches = {node: self._tables.ports(node) for node in {a for a, _ in directions}}
        shaping_ones = {self._machines[ends[0]] for ends in directions if ends in self._shapers}
        qdiscs = {own: own.call("query", "tc", shaping.SHOW) for own in shaping_ones}
        readings = {}
        for ends in directions:
            number, queue = self._inventory.ports[ends], (0, 0, 0)
            if not (port := switches[ends[0]].get(number)):
                raise TrialError(f'switch "{ends[0]}" has lost its port {number}')
            if shaper := self._shapers.get(ends):
                queue = shaper.queue(port.name, qdiscs[self._machines[ends[0]]])
            readings[ends] = _Reading(port, queue)
        return readings

    def _device(self, ends: Ends) -> str:
        name = self._tables.ports(ends[0])[self._inventory.ports[ends]].name
        if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII):
            raise TrialError(f'switch "{ends[0]}" has a port {name!r}, which is no interface')
        return name
