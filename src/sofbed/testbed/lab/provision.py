"""Runs the Ansible playbook that ships in `sofbed/ansible` on an inventory's machines."""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from sofbed.errors import SofbedError, missing_extra_error, warn_once
from sofbed.testbed.lab import openssh
from sofbed.testbed.lab.inventory import Inventory, Login

PLAYBOOK = Path(__file__).parents[2] / "ansible" / "site.yml"


class _Dumper(yaml.SafeDumper):
    """Ansible would take any text with braces for a template."""

    def text(self, value: str) -> yaml.ScalarNode:
        return self.represent_scalar("!unsafe" if "{" in value else "tag:yaml.org,2002:str", value)


_Dumper.add_representer(str, _Dumper.text)


def for_ansible(inventory: Inventory) -> str:
    """The same machines, as Ansible's inventory."""
    aliases: dict[Login, str] = {}
    machines: dict[str, dict[str, Any]] = {}
    groups: dict[str, dict[str, None]] = {}

    def enrol(node: str, login: Login, group: str) -> dict[str, Any]:
        name = f"{re.sub('[^A-Za-z0-9]+', '-', node).strip('-')}-{len(aliases) + 1}".lstrip("-")
        groups.setdefault(group, {})[alias := aliases.setdefault(login, name)] = None
        known = zip(("ansible_host", "ansible_user", "ansible_port"), login, strict=True)
        return machines.setdefault(alias, {key: own for key, own in known if own})

    for node, host in inventory.hosts.items():
        if not host.ssh:
            warn_once(f'OpenStack boots host "{node}" afresh, so provision its image instead.')
            continue
        for group in "hosts", *(f"{role}s" for role in host.roles):
            enrol(node, host.ssh, f"sofbed_{group}")
    for node, switch in inventory.switches.items():
        if switch.machine and switch.bridge is not None:
            machine = enrol(node, switch.machine, "sofbed_switches")
            bridges = machine.setdefault("openvswitch_bridges", [])
            bridges.append(_bridge(inventory, node, len(bridges)))
    shared = {"ansible_ssh_common_args": shlex.join(openssh.options(inventory))}
    children = {group: {"hosts": members} for group, members in groups.items()}
    content = {"all": {"vars": shared, "hosts": machines, "children": children}}
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False)


def for_plain_ansible(inventory: Inventory) -> str:
    """For use after this process has ended."""
    if inventory.ssh_config and not openssh.is_plain(inventory.ssh_config):
        cause = "ssh would hand this path to a shell. Move it to one without spaces or signs"
        raise inventory.origin.error(["ssh_config"], cause)
    return f"# ansible-playbook --inventory THIS_FILE {PLAYBOOK}\n{for_ansible(inventory)}"


def _bridge(inventory: Inventory, node: str, number: int) -> dict[str, Any]:
    switch, host, controller = (
        inventory.switches[node],
        inventory.hosts.get(node),
        inventory.controller,
    )
    ports = [{"number": n, "device": own} for n, own in (switch.bridge or {}).items()]
    if host and host.ssh == switch.machine and host.port not in (switch.bridge or {}):
        if ":" in (host.interface or ""):
            cause = "it is to be a port of the bridge on the same machine, so give it a name"
            raise inventory.origin.error(["hosts", node, "interface"], cause)
        ports.append({"number": host.port, "device": host.interface, "internal": True})
    bridge = {
        "name": f"sofbed{number}",
        "datapath": f"{switch.datapath:016x}",
        "protocol": "OpenFlow" + switch.behaviour.openflow.replace(".", ""),
        "ports": ports,
    }
    if controller.tunnel or not controller.listen[0].startswith(("127.", "0.")):
        return bridge | {"controller": "tcp:{}:{}".format(*controller.listen)}
    warn_once(
        "The bridges get no controller, as the inventory has no address at which they reach it."
    )
    return bridge


def provision(inventory: Inventory, check: bool, more: Sequence[str]) -> None:
    """`more` are arguments of ansible-playbook."""
    if not importlib.util.find_spec("ansible"):
        raise missing_extra_error("to provision", "ansible")
    with tempfile.NamedTemporaryFile("w", suffix=".yml") as file:
        file.write(for_ansible(inventory))
        file.flush()
        command = [sys.executable, "-P", "-m", "ansible", "playbook", "--inventory", file.name]
        command += [*["--check"] * check, *more, str(PLAYBOOK)]
        # Ansible's own setting would otherwise put its option before ours.
        checking = dict.fromkeys(
            ["ANSIBLE_HOST_KEY_CHECKING", "ANSIBLE_SSH_HOST_KEY_CHECKING"], "1"
        )
        if status := subprocess.run(command, env=os.environ | checking).returncode:
            raise SofbedError(f"Ansible failed with status {status}. Its recap names the hosts")
