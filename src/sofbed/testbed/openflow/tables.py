"""Our rules on a set of switches. Nothing counts as done until it has been read back."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from sofbed.errors import TrialError
from sofbed.testbed.flows import GROUP_NUMBERS, Entry, Group, Rule
from sofbed.testbed.openflow.profiles import Switch

_ASK_EVERY_S = 0.01


class PortState(NamedTuple):
    name: str
    up: bool
    bytes: int  # sent
    packets: int
    received: int  # packets
    dropped: int  # on the way out


class Driver(Protocol):
    """All that is asked of a controller."""

    patience_s: float  # how long a write may take to show in a read

    def connected(self) -> dict[int, str | None]:
        """Each datapath's version of OpenFlow, if that is known."""

    def write(self, switch: Switch, entries: Sequence[Entry]) -> None:
        """A rule replaces one in the same place."""

    def erase(self, switch: Switch, entries: Sequence[Entry]) -> None: ...

    def read(self, switch: Switch) -> list[Entry]:
        """Those on the switch that bear our cookie, or one of our group numbers."""

    def stored(self, switch: Switch) -> list[Entry]:
        """Those that the controller would send it again."""

    def ports(self, switch: Switch) -> dict[int, PortState]: ...


class FlowTables:
    def __init__(self, driver: Driver, switches: Iterable[Switch]) -> None:
        self._driver = driver
        self.switches = {switch.node: switch for switch in switches}
        self._rules: dict[Rule, Rule] = {}  # as the switches hold them, by place
        self._groups: dict[tuple[str, tuple[int, ...]], Group] = {}
        self._numbers = itertools.cycle(GROUP_NUMBERS)

    def await_switches(self, seconds: float, others: Iterable[int] = ()) -> None:
        """`others` are datapaths that are no surprise."""
        wanted, deadline = self.switches.values(), time.monotonic() + seconds
        while True:
            there = self._driver.connected()
            if not (missing := [own for own in wanted if own.datapath not in there]):
                break
            if time.monotonic() > deadline:
                strange = there.keys() - {own.datapath for own in wanted} - set(others)
                listed = ", ".join(f"{datapath:#018x}" for datapath in sorted(strange))
                raise TrialError(
                    f"{missing[0]}, datapath {missing[0].datapath:#018x}, did not connect to the "
                    f"controller within {seconds:g} s"
                    + f". These did, and are in no inventory: {listed}"
                    * bool(strange)
                )
            time.sleep(max(_ASK_EVERY_S, self._driver.patience_s / 50))
        for switch in wanted:
            if (spoken := there[switch.datapath]) not in (None, switch.profile.openflow):
                expected = f"its profile is for {switch.profile.openflow}"
                raise TrialError(f"{switch} speaks OpenFlow {spoken}, but {expected}")

    def install(self, rules: Sequence[Rule]) -> None:
        """A rule replaces one with the same match. A group is never edited, as HP limits that."""
        known = set(self._groups.values())
        new = [own for own in map(self._encoded, rules) if self._rules.get(own.match_key) != own]
        self._change([own for own in self._groups.values() if own not in known], True)
        self._change(new, True)
        self._rules |= {rule.match_key: rule for rule in new}
        time.sleep(max((self.switches[own.switch].profile.settle for own in new), default=0))
        self._drop_idle_groups()

    def remove(self, rules: Sequence[Rule]) -> None:
        self._change([self._rules.pop(self._placed(rule).match_key) for rule in rules], False)
        self._drop_idle_groups()

    def ports(self, node: str) -> dict[int, PortState]:
        return self._driver.ports(self.switches[node])

    def verify(self) -> None:
        """A switch that has restarted, or been cleared, would pass for an outage."""
        for node, rules in _by_switch(self._rules.values()).items():
            if lost := set(rules) - set(self._driver.read(switch := self.switches[node])):
                raise TrialError(f"{switch} has lost {len(lost)} of its rules during the trial")

    def leftovers(self, node: str) -> list[Entry]:
        switch = self.switches[node]
        return list(dict.fromkeys(self._driver.read(switch) + self._driver.stored(switch)))

    def clear(self, node: str) -> int:
        """Remove all of ours, from whichever run. Returns how many there were."""
        entries = self.leftovers(node)
        for kind in Rule, Group:
            self._change([own for own in entries if isinstance(own, kind)], False)
        return len(entries)

    def _placed(self, rule: Rule) -> Rule:
        profile = self.switches[rule.switch].profile
        return replace(rule, table=profile.table, vlan_vid=profile.vlan)

    def _encoded(self, rule: Rule) -> Rule:
        switch, key = self.switches[rule.switch], (rule.switch, rule.outputs)
        if objection := switch.profile.objection(rule):
            raise TrialError(f"{switch} {objection}")
        if len(rule.outputs) < 2 or switch.profile.replication != "group":
            return self._placed(rule)
        if key not in self._groups:
            self._groups[key] = Group(rule.switch, next(self._numbers), rule.outputs)
        return replace(self._placed(rule), outputs=(), group=self._groups[key].number)

    def _drop_idle_groups(self) -> None:
        used = {rule.group for rule in self._rules.values()}
        idle = [key for key, group in self._groups.items() if group.number not in used]
        self._change([self._groups.pop(key) for key in idle], False)

    def _change(self, entries: Iterable[Entry], adding: bool) -> None:
        send: Callable[..., None] = self._driver.write if adding else self._driver.erase
        by_switch = {self.switches[node]: own for node, own in _by_switch(entries).items()}
        for switch, own in by_switch.items():
            send(switch, own)
        deadline = time.monotonic() + self._driver.patience_s
        for switch, own in by_switch.items():
            while True:
                held = set(self._driver.read(switch))
                if not (wrong := [entry for entry in own if (entry in held) != adding]):
                    break
                if time.monotonic() < deadline:
                    time.sleep(self._driver.patience_s / 200)
                elif adding:
                    raise TrialError(f"{switch} does not hold {wrong[0]}. Its table may be full")
                else:
                    raise TrialError(f"{switch} still holds {wrong[0]}")


def _by_switch(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {}
    for entry in entries:
        found.setdefault(entry.switch, []).append(entry)
    return found
