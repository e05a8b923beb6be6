"""A forwarding rule. It matches the arrival port and IP fields, outputs, and rewrites nothing."""

from dataclasses import dataclass

COOKIE = int.from_bytes(b"sofbed")
PRIORITY = 100
TCP, UDP = 6, 17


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

    @property
    def match(self) -> dict[str, int | str]:
        """By OpenFlow 1.3's field names."""
        fields = ("ip_proto", "ipv4_src", "ipv4_dst", "tcp_src", "tcp_dst", "udp_dst")
        given = {name: value for name in fields if (value := getattr(self, name)) is not None}
        return {"in_port": self.in_port, "eth_type": 0x0800, **given}

    def __str__(self) -> str:
        match = ",".join(
            f"{name}={value:#06x}" if name == "eth_type" else f"{name}={value}"
            for name, value in self.match.items()
        )
        actions = ",".join(f"output:{port}" for port in self.outputs)
        return f"cookie={COOKIE:#x},priority={PRIORITY},{match} actions={actions}"
