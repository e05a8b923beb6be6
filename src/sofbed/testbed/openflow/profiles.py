"""What each kind of switch requires of its flow entries. `docs/switches.md` gives the sources."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from sofbed.testbed.flows import Rule


@dataclass(frozen=True)
class Profile:
    """The capabilities of one kind of switch. The defaults describe Open vSwitch.

    Attributes:
        openflow: The OpenFlow version that the switch speaks, "1.0" or "1.3".
        table: The number of the flow table to use.
        replication: How the switch copies a packet to several ports: "list" for several output
            actions in the rule, or "group". None if neither is known to run in hardware.
        vlan: The VLAN id that every rule must match, if any.
        settle: The seconds from the switch's confirmation of a rule until it surely applies it.
        counters: The greatest age of the port counters that the switch reports, in seconds.
        hardware_groups: Whether the switch can run groups in hardware.
        silent_software: Whether the switch accepts a rule that its hardware cannot run, and then
            runs it in software without reporting that.
    """

    openflow: str = "1.3"
    table: int = 0
    replication: str | None = "list"
    vlan: int | None = None
    settle: float = 0.0
    counters: float = 0.0
    hardware_groups: bool = True
    silent_software: bool = False

    def why_unsupported(self, rule: Rule) -> str | None:
        """Explain why the switch cannot be given `rule`, or return None if it can.

        The explanation continues a sentence whose subject is the switch.
        """
        if len(rule.outputs) > 1 and not self.replication:
            return (
                "would have to copy packets, which it may do only in software, at 100 packets a "
                "second. Use `delivery: tcp`, or give the switch `replication: list` to try it"
            )
        return None

    def slow_path_risk(self, rule: Rule) -> str | None:
        """Name the feature of `rule` that the switch might silently run in software, if any."""
        if not self.silent_software:
            return None
        if len(rule.outputs) > 1:
            return "several outputs"
        if rule.udp_dst:
            return "a UDP port"
        return None


_HP_5406ZL = Profile(replication=None, settle=0.5, counters=20)
_HP_HARDWARE_TABLE = 100  # in OpenFlow 1.3

PROFILES = {
    "ovs": Profile(),
    "ovs-1.0": Profile(openflow="1.0"),
    "hp-v1": replace(_HP_5406ZL, table=_HP_HARDWARE_TABLE, hardware_groups=False),
    "hp-v2": replace(_HP_5406ZL, table=_HP_HARDWARE_TABLE, replication="group"),
    "hp-v1-1.0": replace(_HP_5406ZL, openflow="1.0", silent_software=True),
    "hp-v2-1.0": replace(_HP_5406ZL, openflow="1.0", silent_software=True),
}


class Switch(NamedTuple):
    """The switch of one node, as a controller knows it."""

    node: str
    datapath: int  # its OpenFlow datapath id
    profile: Profile = Profile()

    def __str__(self) -> str:
        """Name the switch as error messages do."""
        return f'switch "{self.node}"'
