"""The keys of an inventory. `docs/labs.md` says what each means."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import PrivateAttr, model_validator

from sofbed import field_types, units, yamlfile
from sofbed.errors import suggestion
from sofbed.field_types import File, Flag, Many, Section, Text, error_at, parsed
from sofbed.testbed.openflow.profiles import PROFILES, Profile, Switch
from sofbed.topologies.network import Pair
from sofbed.yamlfile import KeyPath, SourceFile

ROLES = "source", "vnf", "viewer"
_LOGIN = re.compile(r"(?:(\w[\w.@-]*)@)?(?:\[([\w:.%]+)\]|(\w[\w.-]*))(?::(\d{1,5}))?", re.ASCII)


class Login(NamedTuple):
    """What is None is left to the user's SSH configuration."""

    address: str
    user: str | None = None
    port: int | None = None


def parse_login(text: str) -> Login:
    # The text is not repeated, as it may hold a password.
    if not (match := _LOGIN.fullmatch(text)) or not 0 < int(match[4] or 1) < 2**16:
        raise ValueError("write it like node1, me@node1.example.org or me@[2001:db8::1]:2222")
    return Login(match[2] or match[3], match[1], int(match[4]) if match[4] else None)


def parse_mac(text: str) -> str:
    digits = re.sub("[:.-]", "", text.lower())
    if not re.fullmatch("[0-9a-f]{12}", digits):
        raise ValueError(f'"{text}" is not a MAC address')
    return bytes.fromhex(digits).hex(":")


def _datapath(text: str) -> int:
    digits = text.lower().replace(":", "")
    if re.fullmatch("0x[0-9a-f]{1,16}|[0-9a-f]{16}", digits):
        return int(digits, 16)
    if re.fullmatch("[1-9][0-9]{0,19}", text) and int(text) < 2**64:
        return int(text)
    raise ValueError(f'"{text}" is not a datapath id. Write 16 hex digits, or 0x1f, or 31')


def _endpoint(text: str) -> tuple[str, int]:
    address, _, port = text.partition(":")
    try:
        if 0 < (number := int(port or 6653)) < 2**16:
            return str(IPv4Address(address)), number
    except ValueError:
        pass
    raise ValueError(f'"{text}" is not an IPv4 address and a port, like 192.0.2.1:6653')


def _url(text: str) -> str:
    if "@" in text:
        raise ValueError("a login does not belong in the address. See password_env")
    if (parts := urlsplit(text)).scheme not in ("http", "https") or not parts.hostname:
        raise ValueError(f'"{text}" is not an http:// or https:// address')
    if parts.port == 0 or parts.query or not re.fullmatch("[!-~]+", text):
        raise ValueError("it must have no query, no space and no port 0")
    return text


def _matching(pattern: str, what: str) -> Any:
    def read(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"this is not {what}")
        return text

    return parsed(read)


def _device(text: str) -> str:
    if re.fullmatch(r"\w[\w.-]{0,14}", text, re.ASCII) and not re.fullmatch("[0-9a-f]{12}", text):
        return text
    try:
        return parse_mac(text)
    except ValueError:
        raise ValueError(f'"{text}" is neither an interface\'s name nor a MAC address') from None


Ssh = Annotated[Login, parsed(parse_login)]
Port = Annotated[int, field_types.whole(1, 0xFEFF)]
Device = Annotated[str, parsed(_device)]  # a MAC address if it has a colon
Python = Annotated[str, _matching(r"[\w/~][\w/.+-]*", "a program's name or a plain path")]
Url = Annotated[str, parsed(_url)]


class OpenDaylight(Section):
    url: Url
    dialect: Annotated[str, field_types.one_of("rfc8040", "draft")] = "rfc8040"
    user: Text = "admin"
    password_env: Annotated[str, _matching(r"[A-Z_][A-Z\d_]*", "a variable's name, in capitals")]


class Controller(Section):
    listen: Annotated[tuple[str, int], parsed(_endpoint)] = ("127.0.0.1", 6653)
    tunnel: Flag = False
    ryu: Url | None = None
    opendaylight: OpenDaylight | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if self.ryu and self.opendaylight:
            raise error_at("ryu", "give ryu or opendaylight, not both")
        if (
            (self.ryu or self.opendaylight)
            and "listen" in self.model_fields_set
            and not self.tunnel
        ):
            raise error_at("listen", "an outside controller needs this only for a tunnel")
        return self


class SwitchEntry(Section):
    datapath: Annotated[int, parsed(_datapath)]
    profile: Annotated[str, field_types.one_of(*PROFILES)] = "ovs"
    machine: Ssh | None = None
    bridge: dict[Port, Device] | None = None
    table: Annotated[int, field_types.whole(0, 254)] | None = None
    replication: Annotated[str, field_types.one_of("list", "group")] | None = None
    vlan: Annotated[int, field_types.whole(1, 4094)] | None = None
    settle: Annotated[float, field_types.time(0, 60)] | None = None
    counters: Annotated[float, field_types.time(0, 3600)] | None = None

    @cached_property
    def behaviour(self) -> Profile:
        keys = "table", "replication", "vlan", "settle", "counters"
        given = {key: own for key in keys if (own := getattr(self, key)) is not None}
        return replace(PROFILES[self.profile], **given)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        profile = self.behaviour
        if profile.openflow == "1.0" and profile.table:
            raise error_at("table", "OpenFlow 1.0 has only table 0")
        if profile.replication == "group" and profile.openflow == "1.0":
            raise error_at("replication", "OpenFlow 1.0 has no groups")
        slow = "in software, at 100 packets a second"
        if profile.replication == "group" and not profile.hardware_groups:
            raise error_at("replication", f"v1 modules run groups {slow}")
        if self.profile.startswith("hp") and profile.table >= 200:
            raise error_at("table", f"it runs {slow}")
        if self.bridge and not self.machine:
            raise error_at("bridge", "needs the machine that it is to be on")
        return self


class Cable(Section):
    a: Text
    a_port: Port
    b: Text
    b_port: Port
    bandwidth: field_types.Capacity | None = None
    delay: Annotated[float, parsed(units.parse_delay)] = 0.0
    loss: Annotated[float, parsed(units.parse_loss)] = 0.0


class Server(Section):
    """One that OpenStack boots."""

    cloud: Text
    image: Text
    flavor: Text
    network: Text
    data_network: Text
    key_name: Text | None = None
    user: Annotated[str, _matching(r"\w[\w.-]*", "a user's name")] | None = None
    boot_timeout: Annotated[float, field_types.time(1)] = 300.0


class HostEntry(Section):
    port: Port
    ssh: Ssh | None = None
    interface: Device | None = None
    openstack: Server | None = None
    python: Python | None = None
    roles: Many[Annotated[str, field_types.one_of(*ROLES)]] = ROLES

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        for key in "ssh", "interface":
            if self.openstack and getattr(self, key):
                raise error_at(key, "OpenStack chooses this")
            if not self.openstack and not getattr(self, key):
                raise error_at(key, "this key is required")
        return self


class Inventory(Section):
    switches: dict[Text, SwitchEntry]
    cables: Many[Cable] = ()
    hosts: dict[Text, HostEntry]
    controller: Controller = Controller()
    ssh_config: File | None = None
    python: Python = "python3"
    folder: Text | None = None
    subnet: Annotated[IPv4Network, parsed(IPv4Network)] = IPv4Network("198.18.0.0/16")
    timeout: Annotated[float, field_types.time(1, 3600)] = 20.0
    _origin: SourceFile = PrivateAttr(SourceFile())

    @property
    def origin(self) -> SourceFile:
        return self._origin

    @property
    def path(self) -> Path:
        assert self._origin.path
        return self._origin.path

    @cached_property
    def cable_of(self) -> Mapping[Pair, Cable]:
        return {frozenset((cable.a, cable.b)): cable for cable in self.cables}

    @cached_property
    def ports(self) -> dict[tuple[str, str], int]:
        """By (node, neighbour). (node, node) leads to its own host."""
        return {(node, other): port for _, node, other, port in self._plugs()}

    @property
    def sha256(self) -> str:
        """Of what shapes the results, so that a campaign can go on after an address is mended."""
        kinds = sorted((node, own.profile) for node, own in self.switches.items())
        cables = sorted(repr((c.a, c.b, c.bandwidth, c.delay, c.loss)) for c in self.cables)
        return hashlib.sha256(repr((kinds, cables)).encode()).hexdigest()

    def switch(self, node: str) -> Switch:
        return Switch(node, self.switches[node].datapath, self.switches[node].behaviour)

    def _plugs(self) -> Iterator[tuple[KeyPath, str, str, int]]:
        for index, cable in enumerate(self.cables):
            yield ("cables", index, "a_port"), cable.a, cable.b, cable.a_port
            yield ("cables", index, "b_port"), cable.b, cable.a, cable.b_port
        for node, host in self.hosts.items():
            yield ("hosts", node, "port"), node, node, host.port

    def _faults(self) -> Iterator[tuple[KeyPath, str]]:
        seen: dict[object, str] = {}
        for node, switch in self.switches.items():
            if (other := seen.setdefault(switch.datapath, node)) != node:
                yield ("switches", node, "datapath"), f'switch "{other}" has this one too'
            if self.controller.tunnel and not switch.machine:
                yield ("switches", node), "the controller's tunnel needs its machine"
        for index, cable in enumerate(self.cables):
            if cable.a == cable.b or self.cable_of[frozenset((cable.a, cable.b))] is not cable:
                yield ("cables", index), "two switches are joined by one cable at most"
        for place, node, _, port in self._plugs():
            if node not in self.switches:
                yield place[:2], f'no switch "{node}".{suggestion(node, self.switches)}'
            if (node, port) in seen:
                yield place, f'port {port} of switch "{node}" is used twice'
            seen[node, port] = node
        for node, host in self.hosts.items():
            if host.ssh and (other := seen.setdefault(host.ssh, node)) != node:
                cause = f'this is host "{other}" too, so their packets would pass no switch'
                yield ("hosts", node, "ssh"), cause
        subnet = self.subnet
        if subnet.num_addresses - 2 < len(self.switches) or not subnet.is_private:
            yield ("subnet",), "must be private, and have an address for each switch's host"


def load(path: str | PathLike[str]) -> Inventory:
    content, origin = yamlfile.read(Path(path))
    inventory = origin.validated(Inventory, content)
    inventory._origin = origin
    for fault in inventory._faults():
        raise origin.error(*fault)
    return inventory
