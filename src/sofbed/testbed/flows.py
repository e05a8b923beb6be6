"""A forwarding rule. It matches the arrival port and IP fields, outputs, and rewrites nothing."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

COOKIE = int.from_bytes(b"sofbed")
PRIORITY = 100
TCP, UDP = 6, 17
_FIELDS = "ip_proto", "ipv4_src", "ipv4_dst", "tcp_src", "tcp_dst", "udp_dst", "vlan_vid"
_OLD_NAMES = {
    **{"eth_type": "dl_type", "ip_proto": "nw_proto", "vlan_vid": "dl_vlan"},
    **{"ipv4_src": "nw_src", "ipv4_dst": "nw_dst"},
    **{"tcp_src": "tp_src", "tcp_dst": "tp_dst", "udp_dst": "tp_dst"},
}


@dataclass(frozen=True)
class Rule:
    switch: str
    in_port: int
    ip_proto: int
    ipv4_dst: str
    outputs: tuple[int, ...]
    ipv4_src: str | None = None
    tcp_src: int | None = None
    tcp_dst: int | None = None
    udp_dst: int | None = None
    # These three come from the switch's profile.
    table: int = 0
    vlan_vid: int | None = None
    group: int | None = None  # in place of the outputs

    @classmethod
    def read(
        cls, switch: str, match: Mapping[str, Any], outputs: Iterable[int], **more: Any
    ) -> "Rule":
        """From a match by either version's names, whose values may be text."""
        other = "udp" if int(match.get("ip_proto", match.get("nw_proto", 0))) == TCP else "tcp"
        fields: dict[str, Any] = {"in_port": 0, "ip_proto": 0, "ipv4_dst": ""}
        for name in "in_port", *(own for own in _FIELDS if not own.startswith(other)):
            if (value := match.get(name, match.get(_OLD_NAMES.get(name, name)))) is not None:
                fields[name] = value.removesuffix("/32") if "ipv4" in name else int(value)
        return cls(switch, outputs=tuple(outputs), **fields, **more)

    @property
    def match(self) -> dict[str, int | str]:
        """By OpenFlow 1.3's field names."""
        given = {name: value for name in _FIELDS if (value := getattr(self, name)) is not None}
        return {"in_port": self.in_port, "eth_type": 0x0800, **given}

    @property
    def match_of10(self) -> dict[str, int | str]:
        """By OpenFlow 1.0's."""
        return {_OLD_NAMES.get(name, name): value for name, value in self.match.items()}

    @property
    def match_key(self) -> "Rule":
        """A switch holds one rule for each."""
        return replace(self, outputs=(), group=None)

    def __str__(self) -> str:
        match = f"table={self.table}," * bool(self.table) + ",".join(
            f"{name}={value:#06x}" if name == "eth_type" else f"{name}={value}"
            for name, value in self.match.items()
        )
        actions = f"group:{self.group}" if self.group else _outputs(self.outputs)
        return f"cookie={COOKIE:#x},priority={PRIORITY},{match} actions={actions}"


@dataclass(frozen=True)
class Group:
    """Of the type ALL, with one output in each bucket."""

    switch: str
    number: int
    outputs: tuple[int, ...]

    def __str__(self) -> str:
        return f"group_id={self.number},type=all,{_outputs(self.outputs)}"


GROUP_NUMBERS = range(0x736F0000, 0x73700000)  # a group has no cookie, so these are ours
Entry = Rule | Group


def _outputs(ports: Iterable[int]) -> str:
    return ",".join(f"output:{port}" for port in ports)
