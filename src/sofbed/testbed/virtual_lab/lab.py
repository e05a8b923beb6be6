"""Starts the stand-in, and writes its inventory, keys and SSH configuration."""

import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from sofbed.errors import InputError, TrialError, suggestion
from sofbed.testbed.emulated import keys, sshd
from sofbed.testbed.emulated.namespaces import sealed
from sofbed.testbed.emulated.system import DEADLINE_S
from sofbed.testbed.openflow.profiles import PROFILES, Switch
from sofbed.testbed.port_map import assign_ports
from sofbed.testbed.virtual_lab.sandbox import Plan
from sofbed.topologies.network import Network

INVENTORY = "lab.yaml"
_HEADING = "# A stand-in lab. It is there for as long as `sofbed lab` runs.\n"
_NOT_ROOT = "--map-user=1000", "--map-group=1000", "--keep-caps"
_HP = 0x0FA1_0200_0000_0000  # VLAN 4001 and a MAC address: too much for a float


@contextmanager
def start_virtual_lab(
    network: Network, folder: Path, profiles: list[str]
) -> Iterator["subprocess.Popen[bytes]"]:
    """Switches take the profiles in turn."""
    for name in profiles:
        if name not in PROFILES:
            raise InputError(f'no profile "{name}".{suggestion(name, PROFILES)}')
    _claim(folder := folder.absolute())
    kinds = {node: profiles[n % len(profiles)] for n, node in enumerate(network.nodes)}
    switches = [
        Switch(node, number + _HP * kinds[node].startswith("hp"), PROFILES[kinds[node]])
        for node, number in assign_ports(network).datapath.items()
    ]
    ours, gateway, hosts = keys.new(), keys.new(), {node: keys.new() for node in network.nodes}
    with socket.create_server(("127.0.0.1", 0)) as free:
        controller_port = free.getsockname()[1]
    plan = Plan(network, switches, controller_port, keys.public(ours), hosts, gateway)
    log, module = folder / "lab.log", "sofbed.testbed.virtual_lab.sandbox"
    with (
        socket.create_server(("127.0.0.1", 0)) as door,
        sealed(module, log, _NOT_ROOT, door.fileno()) as (pipe, process),
    ):
        try:
            pipe.send(plan)
            addresses = pipe.recv() if pipe.poll(2 * DEADLINE_S + len(network.links)) else None
        except (OSError, EOFError):
            addresses = None
        if not isinstance(addresses, dict):
            raise addresses or TrialError(f"the stand-in did not come up. See {log}")
        known = {"gateway": gateway} | {f"host{n}": key for n, key in enumerate(hosts.values(), 1)}
        lines = (f"{name} {keys.public(key)}\n" for name, key in known.items())
        (folder / "known_hosts").write_text("".join(lines))
        (folder / "key").touch(0o600)
        (folder / "key").write_text(ours)
        config = _ssh_config(folder, door.getsockname()[1], list(addresses.values()))
        (folder / "ssh_config").write_text(config, "utf-8")
        text = yaml.safe_dump(_inventory(plan, kinds), sort_keys=False, default_flow_style=None)
        (folder / INVENTORY).write_text(_HEADING + text)
        yield process


def _claim(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()) and not (folder / "lab.log").exists():
        raise InputError(f"{folder} is not empty, and is not a stand-in's. Choose another")


def _ssh_config(folder: Path, port: int, addresses: list[str]) -> str:
    def quoted(name: str) -> str:
        return '"{}"'.format(str(folder / name).replace("%", "%%").replace('"', '\\"'))

    lines = ["Host gateway", "  HostName 127.0.0.1", f"  Port {port}", "  HostKeyAlias gateway"]
    for number, address in enumerate(addresses, 1):
        lines += [f"Host host{number}", f"  HostName {address}", f"  HostKeyAlias host{number}"]
    lines += ["Host * !gateway", "  ProxyJump gateway", f"  Port {sshd.PORT}"]
    lines += ["Host *", f"  User {sshd.USER}"]
    lines += [f"  IdentityFile {quoted('key')}", "  IdentitiesOnly yes", "  IdentityAgent none"]
    lines += [f"  UserKnownHostsFile {quoted('known_hosts')}", "  GlobalKnownHostsFile none"]
    # The default exchange costs ten times the CPU, which every host here shares.
    return "\n".join([*lines, "  KexAlgorithms curve25519-sha256", ""])


def _inventory(plan: Plan, kinds: dict[str, str]) -> dict[str, Any]:
    wiring = assign_ports(plan.network)
    switches = {
        node: {"datapath": f"{datapath:#018x}", "profile": kinds[node], "machine": "gateway"}
        | ({"counters": "1s"} if profile.counters else {})  # Open vSwitch's are never late
        for node, datapath, profile in plan.switches
    }
    return {
        "ssh_config": "ssh_config",
        "controller": {"listen": f"127.0.0.1:{plan.controller_port}", "tunnel": True},
        "folder": "~/sofbed",
        "switches": switches,
        "cables": [
            {"a": k.a, "a_port": wiring.port[k.a, k.b], "b": k.b, "b_port": wiring.port[k.b, k.a]}
            for k in plan.network.links
        ],
        "hosts": {
            node: {"ssh": f"host{n}", "interface": f"h{n}-eth0", "port": wiring.port[node, node]}
            for node, n in wiring.datapath.items()
        },
    }
