"""Creates the given Open vSwitch bridges, and leaves all others alone.

    bridges.py apply|check DATAPATH_TYPE BRIDGES

BRIDGES is the role's variable `openvswitch_bridges`, as JSON in Base64. The script prints a line
that starts with "changed:" for each command that is needed. With `check`, it does not run them.
"""

import base64
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

_VSCTL = ("ovs-vsctl", "--timeout=30")
_Bridge = dict[str, Any]  # one item of `openvswitch_bridges`


class _Port(NamedTuple):
    number: int
    interface: str
    is_internal: bool  # Open vSwitch creates its interface
    is_up: bool


def _output_of(*command: str) -> str:
    """Run a command and return its output. Exit with its error message if it fails."""
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    return result.stdout.strip()


def _find_port(entry: dict[str, Any]) -> _Port:
    """Find the interface of a port, whose `device` is a name or a MAC address."""
    device = entry["device"]
    is_internal = bool(entry.get("internal"))
    # The first match is the right one: a bridge shares a port's address, but is listed later.
    for link in json.loads(_output_of("ip", "-json", "link")):
        if device in (link["ifname"], link.get("address")):
            return _Port(entry["number"], link["ifname"], is_internal, is_up="UP" in link["flags"])
    if not is_internal:
        sys.exit(f"this machine has no interface {device}")
    return _Port(entry["number"], device, is_internal, is_up=False)


def _require_no_default_route(ports: Sequence[_Port]) -> None:
    routes = json.loads(_output_of("ip", "-json", "route", "show", "default") or "[]")
    default_interfaces = {route.get("dev") for route in routes}
    for port in ports:
        if port.interface in default_interfaces:
            sys.exit(
                f"{port.interface} has the default route, so adding it to a bridge would "
                "disconnect this machine"
            )


def _settings_tag(bridge: _Bridge, datapath_type: str) -> str:
    """Encode a bridge's settings. The bridge stores this, so that a later run can compare."""
    return base64.b16encode(json.dumps([bridge, datapath_type]).encode()).decode()


def _is_up_to_date(bridge: _Bridge, ports: Sequence[_Port], datapath_type: str) -> bool:
    name = bridge["name"]
    if name not in _output_of(*_VSCTL, "list-br").split():
        return False
    stored_tag = _output_of(*_VSCTL, "br-get-external-id", name, "sofbed")
    interfaces = set(_output_of(*_VSCTL, "list-ports", name).split())
    has_same_ports = interfaces == {port.interface for port in ports}
    return has_same_ports and _settings_tag(bridge, datapath_type) in stored_tag


def _creation_command(bridge: _Bridge, ports: Sequence[_Port], datapath_type: str) -> list[str]:
    """Return an `ovs-vsctl` command that creates or replaces the bridge in one transaction."""
    name = bridge["name"]
    command = [*_VSCTL, "--", "--if-exists", "del-br", name, "--", "add-br", name]
    command += ["--", "set", "bridge", name]
    command += [
        "fail_mode=secure",  # without a controller, forward nothing
        f"external-ids:sofbed={_settings_tag(bridge, datapath_type)}",
        f"protocols={bridge['protocol']}",
        f"datapath_type={datapath_type}",
        f"other-config:datapath-id={bridge['datapath']}",
    ]
    for port in ports:
        command += ["--", "add-port", name, port.interface]
        command += ["--", "set", "interface", port.interface, f"ofport_request={port.number}"]
        if port.is_internal:
            command.append("type=internal")
    controller = bridge.get("controller")
    if controller:
        command += ["--", "--id=@controller", "create", "controller", f'target="{controller}"']
        command += ["max_backoff=1000", "connection_mode=out-of-band"]
        command += ["--", "set", "bridge", name, "controller=@controller"]
    return command


def _commands_needed(bridge: _Bridge, datapath_type: str) -> list[list[str]]:
    ports = [_find_port(entry) for entry in bridge["ports"]]
    _require_no_default_route(ports)
    commands = []
    if not _is_up_to_date(bridge, ports, datapath_type):
        commands.append(_creation_command(bridge, ports, datapath_type))
    for port in ports:
        if not port.is_up:
            commands.append(["ip", "link", "set", "dev", port.interface, "up"])
    return commands


def main() -> None:
    """Bring each bridge on the command line up to date, or only print how."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    _, mode, datapath_type, encoded_bridges = sys.argv
    for bridge in json.loads(base64.b64decode(encoded_bridges)):
        for command in _commands_needed(bridge, datapath_type):
            print("changed:", *command)
            if mode != "check":
                _output_of(*command)


if __name__ == "__main__":
    main()
