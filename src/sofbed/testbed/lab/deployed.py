"""A lab, for the length of one trial."""

from collections.abc import Collection, Sequence
from typing import Any, cast

from sofbed.cpu import CpuEvidence
from sofbed.errors import warn_once
from sofbed.testbed import versions
from sofbed.testbed.flows import Rule
from sofbed.testbed.interface import PortStats, TestbedStats
from sofbed.testbed.lab import cabling, requirements
from sofbed.testbed.lab.hosts import Machines
from sofbed.testbed.lab.inventory import Inventory
from sofbed.testbed.lab.links import Links
from sofbed.testbed.lab.machine import Machine
from sofbed.testbed.link_timers import LinkTimers
from sofbed.testbed.openflow.tables import FlowTables
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Pair

_FAR_S = 0.05


class LabTestbed:
    """A `Testbed`."""

    def __init__(
        self, inventory: Inventory, spec: TestbedSpec, tables: FlowTables, machines: Machines
    ) -> None:
        self._inventory, self._network = inventory, spec.network
        self._tables, self._machines = tables, machines
        self._wiring = requirements.port_map(inventory, spec.network)
        cabling.require_ports(tables, self._wiring, machines.hosts)
        self.facts = machines.prepare(spec, self._wiring)
        self.tried: set[Pair] = set()
        self._links = Links(inventory, spec, tables, machines.switches)
        self._clockwork: LinkTimers | None = None
        self._risks: set[str] = set()

    def install(self, rules: Sequence[Rule]) -> None:
        for rule in rules:
            if risk := (switch := self._tables.switches[rule.switch]).profile.risk(rule):
                self._risks.add(where := f"{switch} has a rule with {risk}")
                warn_once(
                    f"WARNING: {where}. It may forward that in software, at 100 packets a second, "
                    "and not say so. See `show openflow instance NAME flows` on the switch."
                )
        self._tables.install(rules)

    def remove(self, rules: Sequence[Rule]) -> None:
        self._tables.remove(rules)

    def ports(self, directions: Collection[tuple[str, str]]) -> dict[tuple[str, str], PortStats]:
        return self._links.ports(directions)

    def set_state(self, a: str, b: str, up: bool) -> None:
        self._links.set_state(a, b, up)

    def login(self, node: str) -> Machine:
        return self._machines.hosts[node]

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        self._links.set_bandwidth(a, b, bandwidth)

    def prepare_links(self) -> None:
        """Links are shaped afterwards, since one may be set to carry nothing."""
        hosts, seconds = self._machines.hosts, self._inventory.timeout / 4
        self.tried = cabling.probe(self._tables, self._wiring, self._network, hosts, seconds)
        self._links.shape()

    def start_measuring(self) -> None:
        self._clocks = {node: host.clock() for node, host in self._machines.hosts.items()}
        self._links.zero()
        for machine in set(self._machines.switches.values()):
            machine.call("watch_switch")

    def start_clock(self) -> None:
        self._clockwork = LinkTimers(self._links.traces(), self._links.apply, self._links.sample)

    def check(self) -> None:
        for machine in self._machines.all.values():
            machine.check()
        if self._clockwork:
            self._clockwork.check()

    def stop_measuring(self) -> TestbedStats:
        meters = [own.call("switch_cpu") for own in set(self._machines.switches.values())]
        worst = {key: max(own[key] for own in meters) for key in next(iter(meters), ())}
        if clockwork := self._clockwork:
            clockwork.stop()
        self.check()
        self._tables.verify()
        links, stray = self._links.totals()
        ours = versions.of("FFmpeg")
        return TestbedStats(
            links,
            clockwork.series if clockwork else [],
            clockwork.late_s if clockwork else 0.0,
            stray,
            cast(CpuEvidence, worst) if worst else None,
            {node: offset for node, (_, offset) in self._clocks.items()},
            frozenset(
                n for n, f in self.facts.items() if f["versions"].get("FFmpeg", ours) != ours
            ),
            self._provenance(),
        )

    def halt(self) -> None:
        """Whatever has gone wrong."""
        if self._clockwork:
            self._clockwork.abort()

    def _provenance(self) -> dict[str, Any]:
        if (trip := max(trip for trip, _ in self._clocks.values())) > _FAR_S:
            warn_once("Every startup includes a round trip over SSH, and yours is over 50 ms.")
        controller = self._inventory.controller
        outside = "Ryu" if controller.ryu else "OpenDaylight" if controller.opendaylight else None
        profiles = {self._inventory.switches[node].profile for node in self._network.nodes}
        hosts = {
            f'host "{node}"': ", ".join([own["about"], *map(" ".join, own["versions"].items())])
            for node, own in self.facts.items()
        }
        return {
            **versions.machine_provenance(emulating=False),
            "testbed": f"the lab of {self._inventory.path.name}",
            "controller": outside or "sofbed's own",
            "switch profiles": ", ".join(sorted(profiles)),
            "perhaps in software": "; ".join(sorted(self._risks)) or None,
            "longest SSH round trip": f"{trip * 1e3:.0f} ms",
            **hosts,
        }
