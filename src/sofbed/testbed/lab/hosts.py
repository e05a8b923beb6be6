"""Logs in to a lab's machines, and puts its hosts on the measured network."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sofbed.errors import TrialError, warn_once
from sofbed.testbed.lab.inventory import Inventory, Login
from sofbed.testbed.lab.machine import Machine
from sofbed.testbed.port_map import PortMap
from sofbed.testbed.spec import TestbedSpec

T = TypeVar("T")
U = TypeVar("U")
_GROUPS = IPv4Network("239.0.0.0/14")  # the streams' and the probes'
_PROGRAMS = {"vnf": "FFmpeg", "viewer": "libVLC"}
_AT_ONCE = 8  # a jump host's sshd lets ten logins be under way


class HostAddress(NamedTuple):
    """How a host is found."""

    login: Login
    interface: str
    options: Sequence[str] = ()  # of ssh


def each(work: Callable[[T], U], items: Iterable[T]) -> list[U]:
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        return list(threads.map(work, items))


def static_hosts(inventory: Inventory, nodes: Iterable[str]) -> dict[str, HostAddress]:
    """Those of the nodes' hosts that need no booting."""
    entries = {node: inventory.hosts[node] for node in nodes if node in inventory.hosts}
    return {n: HostAddress(e.ssh, e.interface) for n, e in entries.items() if e.ssh and e.interface}


class Machines:
    """A machine that is a host and runs switches too has one steward."""

    def __init__(
        self,
        inventory: Inventory,
        hosts: Mapping[str, HostAddress],
        switches: Iterable[str],
        logs: Path,
    ) -> None:
        self._inventory, self._reaches, self._logs = inventory, hosts, logs
        self._switches = {n: own for n in switches if (own := inventory.switches[n].machine)}
        self._names: dict[Login, str] = {}
        for node, login in self._switches.items():
            self._names.setdefault(login, f'the machine of switch "{node}"')
        self._names |= {own.login: f'host "{node}"' for node, own in hosts.items()}
        self.logins = list(self._names)
        self.all: dict[Login, Machine] = {}

    @property
    def hosts(self) -> dict[str, Machine]:
        return {node: self.all[own.login] for node, own in self._reaches.items()}

    @property
    def switches(self) -> dict[str, Machine]:
        return {node: self.all[login] for node, login in self._switches.items()}

    def claim(self, login: Login, by_force: bool = False) -> tuple[int, int]:
        inventory, python, options = self._inventory, self._inventory.python, list[str]()
        for node, reach in self._reaches.items():
            if reach.login == login:
                python, options = inventory.hosts[node].python or python, list(reach.options)
        log = self._logs / f"machine-{self.logins.index(login) + 1}.log"
        self.all[login] = Machine(self._names[login], login, python, inventory, log, options)
        return self.all[login].claim(by_force)

    @contextmanager
    def leaving(self) -> Iterator[None]:
        try:
            yield
        finally:
            machines = list(self.all.values())
            for machine, restored in zip(machines, each(Machine.leave, machines), strict=True):
                if not restored:
                    warn_once(f"Run `sofbed clean` once {machine.name} is back.")

    def prepare(self, spec: TestbedSpec, wiring: PortMap) -> dict[str, dict[str, Any]]:
        """Returns what each host says of itself."""
        hosts = self.hosts

        def examine(node: str) -> dict[str, Any]:
            kinds = spec.process_kinds.get(node, frozenset())
            facts = hosts[node].call("describe", [_PROGRAMS[k] for k in _PROGRAMS if k in kinds])
            for program, version in facts["versions"].items():
                if not version:
                    raise TrialError(f'host "{node}" lacks {program}. Run `sofbed provision`')
            self._require_room(node, facts["routes"])
            return dict(facts) | {"link": self._interface(node, facts["links"])}

        def attach(node: str) -> None:
            others = {wiring.address[n]: found[n]["link"]["address"] for n in hosts if n != node}
            own = wiring.address[node], found[node]["link"], spec.congestion_control
            hosts[node].call("change", "ip", _steps(self._inventory.subnet, *own, others))
            for kind in spec.process_kinds.get(node, ()):
                for path in spec.files.get(kind, ()):
                    hosts[node].supply(path)

        found = dict(zip(hosts, each(examine, hosts), strict=True))
        each(attach, hosts)
        return found

    def _interface(self, node: str, links: Collection[dict[str, Any]]) -> dict[str, Any]:
        wanted = self._reaches[node].interface
        fitting = [own for own in links if wanted in (own["ifname"], own.get("address"))]
        if len(fitting) != 1:
            listed = ", ".join(f"{own['ifname']} ({own.get('address')})" for own in links)
            count = len(fitting) or "no"
            raise TrialError(f'host "{node}" has {count} interfaces {wanted}. It has: {listed}')
        return fitting[0]

    def _require_room(self, node: str, routes: Iterable[dict[str, Any]]) -> None:
        subnet = self._inventory.subnet
        for route in routes:
            if route["dst"] != "default" and IPv4Network(route["dst"]).overlaps(subnet):
                cause = f"already has a route to {route['dst']}, which overlaps {subnet}"
                raise TrialError(f'host "{node}" {cause}. Name another `subnet` in the inventory')


def _steps(
    subnet: IPv4Network, address: str, link: dict[str, Any], control: str, macs: Mapping[str, str]
) -> list[tuple[str, str]]:
    device = f"dev {link['ifname']}"

    def added(kind: str, what: str, how: str = "") -> tuple[str, str]:
        return f"{kind} add {what} {device} {how}", f"{kind} del {what} {device}"

    return [
        *[(f"link set {device} up", f"link set {device} down")] * ("UP" not in link["flags"]),
        added("address", f"{address}/32"),
        added("route", str(subnet), f"src {address} congctl {control}"),
        (f"route replace local {address} {device} congctl {control}", ""),
        # Without this, multicast would leave by the control network.
        added("route", str(_GROUPS), f"src {address}"),
        *(added("neighbour", other, f"lladdr {mac}") for other, mac in macs.items()),
    ]
