"""What each kind of switch needs of its rules. `docs/switches.md` gives the sources."""

from dataclasses import dataclass
from typing import NamedTuple

from sofbed.testbed.flows import Rule


@dataclass(frozen=True)
class Profile:
    openflow: str = "1.3"
    table: int = 0
    # How a packet is copied: "list" or "group". None if no way is known to run in hardware.
    replication: str | None = "list"
    vlan: int | None = None
    settle: float = 0.0  # from a switch's confirmation until it is sure to forward so
    counters: float = 0.0  # how old they may be
    hardware_groups: bool = True
    silent_software: bool = False  # it takes what its hardware cannot do, and says nothing

    def objection(self, rule: Rule) -> str | None:
        if len(rule.outputs) > 1 and not self.replication:
            return (
                "would have to copy packets, which it may do only in software, at 100 a second. "
                "Use delivery: tcp, or give it replication: list and see for yourself"
            )
        return None

    def risk(self, rule: Rule) -> str | None:
        """What the switch might do in software without a word."""
        if self.silent_software and len(rule.outputs) > 1:
            return "several outputs"
        return "a UDP port" if self.silent_software and rule.udp_dst else None


PROFILES = {
    "ovs": Profile(),
    "ovs-1.0": Profile("1.0"),
    "hp-v1": Profile("1.3", 100, None, None, 0.5, 20, hardware_groups=False),
    "hp-v2": Profile("1.3", 100, "group", None, 0.5, 20),
    "hp-v1-1.0": Profile("1.0", 0, None, None, 0.5, 20, silent_software=True),
    "hp-v2-1.0": Profile("1.0", 0, None, None, 0.5, 20, silent_software=True),
}


class Switch(NamedTuple):
    node: str
    datapath: int
    profile: Profile = Profile()

    def __str__(self) -> str:
        return f'switch "{self.node}"'
