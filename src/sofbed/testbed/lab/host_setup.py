"""Checks a trial's hosts, connects them to the measured network, and sends them their files."""

from collections.abc import Mapping
from ipaddress import IPv4Network

from sofbed.errors import TrialError
from sofbed.testbed.lab.agent.messages import ChangeNetwork, Describe, HostFacts, NetworkInterface
from sofbed.testbed.lab.agent.undo_log import ReversibleCommand
from sofbed.testbed.lab.hosts import LabMachines, in_parallel
from sofbed.testbed.port_map import PortMap
from sofbed.testbed.spec import TestbedSpec

_MULTICAST_GROUPS = IPv4Network("239.0.0.0/14")  # covers the groups of the streams and the probes
_PROGRAM_OF_KIND = {"vnf": "FFmpeg", "viewer": "libVLC"}


def set_up_hosts(
    machines: LabMachines, spec: TestbedSpec, port_map: PortMap, subnet: IPv4Network
) -> dict[str, HostFacts]:
    """Make every host ready for the trial, and return what each reports about itself.

    No host is changed until all have passed their checks.
    """
    hosts = machines.hosts
    interfaces: dict[str, NetworkInterface] = {}

    def check(node: str) -> HostFacts:
        kinds = spec.process_kinds.get(node, frozenset())
        programs = [program for kind, program in _PROGRAM_OF_KIND.items() if kind in kinds]
        facts = hosts[node].call(Describe(programs))
        _require_programs(node, facts)
        _require_unused_subnet(node, facts, subnet)
        interfaces[node] = _find_interface(node, facts, machines.host_addresses[node].interface)
        return facts

    def configure(node: str) -> None:
        neighbours = {
            port_map.address[other]: interfaces[other] for other in hosts if other != node
        }
        steps = _addressing_steps(
            interface=interfaces[node],
            address=port_map.address[node],
            subnet=subnet,
            congestion_control=spec.congestion_control,
            neighbours=neighbours,
        )
        hosts[node].call(ChangeNetwork("ip", steps))
        for kind in spec.process_kinds.get(node, ()):
            for path in spec.files.get(kind, ()):
                hosts[node].upload(path)

    facts_by_node = dict(zip(hosts, in_parallel(check, hosts), strict=True))
    in_parallel(configure, hosts)
    return facts_by_node


def _require_programs(node: str, facts: HostFacts) -> None:
    for program, version in facts.versions.items():
        if not version:
            raise TrialError(f'host "{node}" has no working {program}. Run `sofbed provision`')


def _require_unused_subnet(node: str, facts: HostFacts, subnet: IPv4Network) -> None:
    for destination in facts.routes:
        if IPv4Network(destination).overlaps(subnet):
            raise TrialError(
                f'host "{node}" already has a route to {destination}, which overlaps {subnet}. '
                "Set another `subnet` in the inventory"
            )


def _find_interface(node: str, facts: HostFacts, name_or_mac: str) -> NetworkInterface:
    matches = [
        interface
        for interface in facts.interfaces
        if name_or_mac in (interface.name, interface.mac)
    ]
    if len(matches) == 1:
        return matches[0]
    problem = f"{len(matches)} interfaces with the address" if matches else "no interface"
    listing = ", ".join(f"{interface.name} ({interface.mac})" for interface in facts.interfaces)
    raise TrialError(f'host "{node}" has {problem} {name_or_mac}. Its interfaces are: {listing}')


def _addressing_steps(
    interface: NetworkInterface,
    address: str,
    subnet: IPv4Network,
    congestion_control: str,
    neighbours: Mapping[str, NetworkInterface],
) -> list[ReversibleCommand]:
    """Return the `ip` commands that give a host its address, routes and static ARP entries.

    `neighbours` has the data interface of each other host, by its address.
    """
    device = f"dev {interface.name}"

    def add(kind: str, target: str, options: str = "") -> ReversibleCommand:
        return ReversibleCommand(
            command=f"{kind} add {target} {device} {options}", undo=f"{kind} del {target} {device}"
        )

    steps = []
    if not interface.is_up:
        steps.append(ReversibleCommand(f"link set {device} up", undo=f"link set {device} down"))
    steps += [
        add("address", f"{address}/32"),
        add("route", str(subnet), f"src {address} congctl {congestion_control}"),
        # The kernel removes this route together with the address.
        ReversibleCommand(f"route replace local {address} {device} congctl {congestion_control}"),
        # Without this route, multicast would leave by the control network.
        add("route", str(_MULTICAST_GROUPS), f"src {address}"),
    ]
    for neighbour_address, neighbour in neighbours.items():
        steps.append(add("neighbour", neighbour_address, f"lladdr {neighbour.mac}"))
    return steps
