"""Turns the manifest of an Emulab or CloudLab experiment into an inventory.

Every node is an Open vSwitch and its own host. The controller reaches each through a tunnel, so
the user's machine needs no address that the nodes can reach.
"""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from sofbed.errors import InputError, suggestion, warn_once
from sofbed.testbed.lab.inventory import parse_login, parse_mac
from sofbed.textfile import read_xml
from sofbed.topologies.emulab import rspec

HOST_INTERFACE, HOST_PORT = "sofbed-host", 1


def inventory_of(path: Path, user: str | None) -> dict[str, Any]:
    try:
        return _inventory(read_xml(path), user)
    except (ValueError, ParseError) as error:
        raise InputError(f"{path}: {error}") from None


def _inventory(root: Element, user: str | None) -> dict[str, Any]:
    names = rspec.read(root).labels
    switches: dict[str, Any] = {}
    hosts, cables = {}, {}
    for number, (key, node) in enumerate(rspec.nodes_of(root).items(), 1):
        ssh, name = _login(key, node, user), names[key]
        hosts[name] = {"ssh": ssh, "interface": HOST_INTERFACE, "port": HOST_PORT}
        switches[name] = {"datapath": hex(number), "machine": ssh, "bridge": {}}
    for segment, interfaces in rspec.segments_of(root):
        if len(set(segment.members)) != 2 or len(interfaces) != 2:
            raise ValueError(f"{segment.name} does not join just two nodes, so it is no cable")
        if (pair := frozenset(segment.members)) in cables:
            warn_once(f"{segment.name} is left out, as another link joins the same two nodes.")
            continue
        cable: dict[str, Any] = {}
        for end, key, interface in zip("ab", segment.members, interfaces, strict=True):
            if not int((mac := interface.get("mac_address") or "0").replace(":", ""), 16):
                raise ValueError(f'"{key}" has no MAC address on {segment.name}')
            bridge = switches[names[key]]["bridge"]
            bridge[port := HOST_PORT + 1 + len(bridge)] = parse_mac(mac)
            cable |= {end: names[key], f"{end}_port": port}
        [(_, _, there, back)] = segment.links()
        if there != back:
            raise ValueError(f"{segment.name} differs by direction, which no cable here can")
        cables[pair] = cable | there.written()
    content = {"controller": {"tunnel": True}, "switches": switches}
    return content | {"cables": list(cables.values()), "hosts": hosts}


def _login(key: str, node: Element, user: str | None) -> str:
    """There is one for each member of the project, and the first need not be the caller's."""
    logins = {own.get("username", ""): own for own in rspec.children(node, "services/login")}
    if not logins:
        raise ValueError(f'"{key}" has no login. Is this a request, and not a manifest?')
    if user is None and len(logins) > 1:
        raise ValueError(f"say with --user who you are.{suggestion('', logins)}")
    name = next(iter(logins)) if user is None else user
    login = logins.get(name, next(iter(logins.values())))  # the portal may add members later
    text = f"{name}@" * bool(name) + f"{login.get('hostname')}:{login.get('port', 22)}"
    try:
        parse_login(text)
    except ValueError:
        raise ValueError(f'the login of "{key}" is not a user, a host and a port') from None
    if name not in logins:
        warn_once(f'The manifest lists no login for "{name}".{suggestion(name, logins)}')
    return text
