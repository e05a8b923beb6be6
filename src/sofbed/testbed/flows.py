"""OpenFlow flow entries and groups, as plain data that does not depend on a controller."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

# Every flow entry that sofbed installs has this cookie, which distinguishes it from others.
COOKIE = int.from_bytes(b"sofbed")
EXACT_COOKIE_MASK = 2**64 - 1
# A group has no cookie, so sofbed recognises its groups by their numbers. 0x736F is "so".
GROUP_NUMBERS = range(0x736F0000, 0x73700000)
PRIORITY = 100

ETH_TYPE_IPV4 = 0x0800
# IP protocol numbers.
TCP = 6
UDP = 17

Match = dict[str, int | str]  # the value of each match field, by the field's name

# The OpenFlow 1.0 name of each match field whose name is different in OpenFlow 1.3.
_OF10_NAMES = {
    "eth_type": "dl_type",
    "ip_proto": "nw_proto",
    "vlan_vid": "dl_vlan",
    "ipv4_src": "nw_src",
    "ipv4_dst": "nw_dst",
    "tcp_src": "tp_src",
    "tcp_dst": "tp_dst",
    "udp_dst": "tp_dst",
}


@dataclass(frozen=True)
class Rule:
    """A flow entry that matches the ingress port and IP fields, and outputs to some ports.

    It never rewrites a packet. A match field that is None matches any value.
    """

    switch: str  # the name of the node
    in_port: int
    ip_proto: int
    ipv4_dst: str
    outputs: tuple[int, ...]  # port numbers
    ipv4_src: str | None = None
    tcp_src: int | None = None
    tcp_dst: int | None = None
    udp_dst: int | None = None
    # `FlowTables` sets these three from the switch's profile.
    table: int = 0
    vlan_vid: int | None = None
    group: int | None = None  # the number of a group that replaces `outputs`

    @classmethod
    def from_match(
        cls,
        switch: str,
        match: Mapping[str, int | str | None],
        outputs: Iterable[int],
        *,
        table: int = 0,
        group: int | None = None,
    ) -> "Rule":
        """Build a rule from a flow entry that was read from a switch.

        `match` may use the field names of OpenFlow 1.0 or 1.3, and may give numbers as text.
        """

        def value(name: str) -> int | str | None:
            if name in match:
                return match[name]
            return match.get(_OF10_NAMES.get(name, name))

        def number(name: str) -> int | None:
            field_value = value(name)
            return None if field_value is None else int(field_value)

        def address(name: str) -> str | None:
            field_value = value(name)
            return None if field_value is None else str(field_value).removesuffix("/32")

        # OpenFlow 1.0 has the same names for TCP and UDP ports, so the protocol decides.
        ip_proto = number("ip_proto") or 0
        is_tcp = ip_proto == TCP
        return cls(
            switch=switch,
            in_port=number("in_port") or 0,
            ip_proto=ip_proto,
            ipv4_dst=address("ipv4_dst") or "",
            outputs=tuple(outputs),
            ipv4_src=address("ipv4_src"),
            tcp_src=number("tcp_src") if is_tcp else None,
            tcp_dst=number("tcp_dst") if is_tcp else None,
            udp_dst=None if is_tcp else number("udp_dst"),
            table=table,
            vlan_vid=number("vlan_vid"),
            group=group,
        )

    @property
    def match(self) -> Match:
        """Return the match fields that are set, by their OpenFlow 1.3 names."""
        fields: dict[str, int | str | None] = {
            "in_port": self.in_port,
            "eth_type": ETH_TYPE_IPV4,
            "ip_proto": self.ip_proto,
            "ipv4_src": self.ipv4_src,
            "ipv4_dst": self.ipv4_dst,
            "tcp_src": self.tcp_src,
            "tcp_dst": self.tcp_dst,
            "udp_dst": self.udp_dst,
            "vlan_vid": self.vlan_vid,
        }
        return {name: value for name, value in fields.items() if value is not None}

    @property
    def match_of10(self) -> Match:
        """Return the match fields that are set, by their OpenFlow 1.0 names."""
        return {_OF10_NAMES.get(name, name): value for name, value in self.match.items()}

    @property
    def match_key(self) -> "Rule":
        """Return this rule without its actions. A switch holds at most one rule for each key."""
        return replace(self, outputs=(), group=None)

    def __str__(self) -> str:
        """Write the rule in the style of `ovs-ofctl`."""
        fields = [f"cookie={COOKIE:#x}", f"priority={PRIORITY}"]
        if self.table:
            fields.append(f"table={self.table}")
        for name, value in self.match.items():
            fields.append(f"{name}={value:#06x}" if name == "eth_type" else f"{name}={value}")
        actions = f"group:{self.group}" if self.group else _format_outputs(self.outputs)
        return f"{','.join(fields)} actions={actions}"


@dataclass(frozen=True)
class Group:
    """An OpenFlow group of type ALL, which copies a packet to several ports, one per bucket."""

    switch: str  # the name of the node
    number: int
    outputs: tuple[int, ...]  # port numbers

    def __str__(self) -> str:
        """Write the group in the style of `ovs-ofctl`."""
        return f"group_id={self.number},type=all,{_format_outputs(self.outputs)}"


TableEntry = Rule | Group  # an entry of a switch's flow table or of its group table


def _format_outputs(ports: Iterable[int]) -> str:
    return ",".join(f"output:{port}" for port in ports)
