"""The Mininet network: switches, hosts, the links between them, and the management network."""

import json
import subprocess
from collections.abc import Collection, Mapping
from pathlib import Path

from mininet.net import Mininet
from mininet.node import Node, OVSSwitch, RemoteController

from sofbed.testbed.emulated.ovs import DATAPATH_TYPE
from sofbed.testbed.emulated.system import batch, run
from sofbed.testbed.port_map import PortMap
from sofbed.topologies.network import Link, Pair

_MANAGER = "10.3.0.1"
# For one network namespace. Otherwise every new interface would chatter on the measured links.
NO_IPV6 = ("sysctl", "--ignore", "--write", "net.ipv6.conf.default.disable_ipv6=1")


class _Switch(OVSSwitch):  # type: ignore[misc]
    @classmethod
    def isOldOVS(cls) -> bool:
        return False

    def bridgeOpts(self) -> str:
        return f"{super().bridgeOpts()} datapath_type={DATAPATH_TYPE}"


class _Controller(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """Mininet would try it with telnet."""


class EmulatedNetwork:
    def __init__(self, wiring: PortMap, hosts: Collection[str]) -> None:
        self._wiring = wiring
        self._gaps: dict[Pair, tuple[str, str]] = {}
        self._unplugged: set[str] = set()
        Mininet.inited = True  # its one-time set-up would write machine-wide sysctls
        self._net = Mininet(controller=None, build=False)
        self._root = Node("root", inNamespace=False)
        self._switches = {
            node: self._net.addSwitch(
                f"s{number}", _Switch, dpid=f"{number:x}", protocols="OpenFlow13", batch=True
            )
            for node, number in wiring.datapath.items()
        }
        self._hosts = {
            node: self._net.addHost(f"h{wiring.datapath[node]}", ip=None) for node in hosts
        }
        for node in hosts:
            self._attach(node)

    def interface(self, node: str, neighbour: str) -> str:
        return f"s{self._wiring.datapath[node]}-eth{self._wiring.port[node, neighbour]}"

    def management_address(self, node: str) -> str:
        return self._wiring.address[node].replace("10.1.", "10.2.", 1)

    def give_address(self, node: str, congestion_control: str) -> None:
        """On the measured network."""
        address, device = self._wiring.address, f"dev {self._hosts[node].intf().name}"
        commands = [
            f"address add {address[node]}/16 {device}",
            # On the route, because a sysctl or a socket may choose only among the "allowed" ones.
            f"route replace 10.1.0.0/16 {device} congctl {congestion_control}",
            f"route replace local {address[node]} {device} congctl {congestion_control}",
            f"route add 224.0.0.0/4 {device}",
            *(  # known in advance, so that nothing needs flooding
                f"neighbour add {address[other]} lladdr {self._mac(other)} {device}"
                for other in self._hosts
                if other != node
            ),
        ]
        batch(commands, *self._enter(node), "ip")

    def join(self, link: Link) -> None:
        port = self._wiring.port
        a, b = self._switches[link.a], self._switches[link.b]
        self._net.addLink(a, b, port[link.a, link.b], port[link.b, link.a])

    def join_with_gap(self, link: Link) -> tuple[str, str]:
        """Make a link in two halves, and name the loose ends for something to bridge."""
        a, b = (
            self._net.addLink(self._switches[node], self._root, self._wiring.port[node, other])
            for node, other in ((link.a, link.b), (link.b, link.a))
        )
        self._gaps[link.pair] = a.intf2.name, b.intf2.name
        return self._gaps[link.pair]

    def set_state(self, a: str, b: str, up: bool) -> None:
        ports = self.interface(a, b), self.interface(b, a)
        self._unplugged |= {*ports, *self._gaps.get(frozenset((a, b)), ())}
        batch([f"link set {port} {'up' if up else 'down'}" for port in ports], "ip")

    def start(self, controllers: Mapping[str, tuple[str, int]]) -> None:
        remotes = {
            (ip, port): _Controller(f"c{port}", ip=ip, port=port)
            for ip, port in set(controllers.values())
        }
        for node, switch in self._switches.items():
            switch.start([remotes[controllers[node]]])
        # Mininet's own runner would ignore a failure.
        _Switch.batchStartup(
            list(self._switches.values()), run=lambda script, shell: run("sh", stdin=script)
        )

    def spawn(self, node: str, command: list[str]) -> "subprocess.Popen[bytes]":
        return subprocess.Popen([*self._enter(node), *command])

    def host_pids(self) -> dict[str, int]:
        return {node: host.pid for node, host in self._hosts.items()}

    def sent(self) -> dict[str, tuple[int, int]]:
        """The bytes and packets that have left each interface of the switches."""
        rows = (line.split() for line in Path("/proc/net/dev").read_text().splitlines()[2:])
        return {row[0].removesuffix(":"): (int(row[9]), int(row[10])) for row in rows}

    def interface_drops(self) -> dict[str, int]:
        """Packets that an interface could not pass on, by its name, unless it was unplugged."""
        drops = {}
        for enter in (), *map(self._enter, self._hosts):
            for device in json.loads(run(*enter, "ip", "-json", "-statistics", "link")):
                drops[device["ifname"]] = device["stats64"]["tx"]["dropped"]
        return {name: count for name, count in drops.items() if name not in self._unplugged}

    def _enter(self, node: str) -> tuple[str, ...]:
        return "mnexec", "-a", str(self._hosts[node].pid)

    def _attach(self, node: str) -> None:
        wiring, host, switch = self._wiring, self._hosts[node], self._switches[node]
        run(*self._enter(node), *NO_IPV6)
        data = self._net.addLink(host, switch, 0, wiring.port[node, node], addr1=self._mac(node))
        management = self._net.addLink(host, self._root, 1)
        device, address = data.intf1.name, self.management_address(node)
        # Checksums that the host leaves to "hardware" are never filled in by a user-space switch.
        run(*self._enter(node), "ethtool", "-K", device, "tx", "off", "tso", "off", "gso", "off")
        commands = [
            "link set lo up",
            f"address add {address} peer {_MANAGER} dev {management.intf1.name}",
        ]
        batch(commands, *self._enter(node), "ip")
        run("ip", "address", "add", _MANAGER, "peer", address, "dev", management.intf2.name)

    def _mac(self, node: str) -> str:
        return (0x02 << 40 | self._wiring.datapath[node]).to_bytes(6).hex(":")
