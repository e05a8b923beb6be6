"""Ryu's `ofctl_rest`, as a `Driver`. It answers before the switch does, and hides its errors."""

from collections.abc import Iterable, Sequence
from typing import Any

from sofbed.errors import TrialError
from sofbed.testbed.flows import COOKIE, GROUP_NUMBERS, PRIORITY, Entry, Group, Rule
from sofbed.testbed.openflow.profiles import Switch
from sofbed.testbed.openflow.rest import Rest
from sofbed.testbed.openflow.tables import PortState


class Ryu:
    def __init__(self, url: str, deadline_s: float) -> None:
        self._rest, self.patience_s = Rest("Ryu", url, deadline_s), min(deadline_s, 5)

    def connected(self) -> dict[int, str | None]:
        with self._rest.reading():
            return dict.fromkeys(map(int, self._rest.call("GET", "/stats/switches")))

    def write(self, switch: Switch, entries: Sequence[Entry]) -> None:
        for entry in entries:
            self._post(switch, entry, "add")

    def erase(self, switch: Switch, entries: Sequence[Entry]) -> None:
        for entry in entries:
            self._post(switch, entry, "delete" if isinstance(entry, Group) else "delete_strict")

    def read(self, switch: Switch) -> list[Entry]:
        entries: list[Entry] = []
        with self._rest.reading():
            for flow in self._get(switch, "flow"):
                if flow["cookie"] == COOKIE:
                    table = flow["table_id"] if switch.profile.openflow != "1.0" else 0
                    outputs, groups = (_of(own, flow["actions"]) for own in ("OUTPUT", "GROUP"))
                    more = {"table": table, "group": next(iter(groups), None)}
                    entries.append(Rule.read(switch.node, flow["match"], outputs, **more))
            grouping = switch.profile.replication == "group"
            for group in self._get(switch, "groupdesc") if grouping else ():
                if group["group_id"] in GROUP_NUMBERS:
                    actions = (own for bucket in group["buckets"] for own in bucket["actions"])
                    entries.append(Group(switch.node, group["group_id"], _of("OUTPUT", actions)))
        return entries

    def stored(self, switch: Switch) -> list[Entry]:
        return []

    def ports(self, switch: Switch) -> dict[int, PortState]:
        with self._rest.reading():
            counts = {own["port_no"]: own for own in self._get(switch, "port")}
            described = {own["port_no"]: own for own in self._get(switch, "portdesc")}
            if not counts or not described:  # which is how Ryu tells of a second's silence
                raise TrialError(f"{switch} did not answer Ryu")
            keys = "tx_bytes", "tx_packets", "rx_packets", "tx_dropped"
            return {
                number: PortState(
                    own["name"],
                    not (own["state"] | own["config"]) & 1,
                    *(counts[number][key] % (2**64 - 1) for key in keys),
                )
                for number, own in described.items()
                if number in counts
            }

    def _get(self, switch: Switch, what: str) -> Any:
        return self._call(switch, "GET", f"/stats/{what}/{switch.datapath}")[str(switch.datapath)]

    def _post(self, switch: Switch, entry: Entry, command: str) -> None:
        outputs = [{"type": "OUTPUT", "port": port} for port in entry.outputs]
        body: dict[str, Any] = {"dpid": switch.datapath}
        if isinstance(entry, Group):
            buckets = [{"actions": [own]} for own in outputs if command == "add"]
            body |= {"group_id": entry.number, "type": "ALL", "buckets": buckets}
        else:
            body |= {"cookie": COOKIE, "cookie_mask": 2**64 - 1, "priority": PRIORITY}
            group = [{"type": "GROUP", "group_id": entry.group}] if entry.group else []
            body |= {"table_id": entry.table, "match": entry.match_of10, "actions": outputs + group}
        kind = "group" if isinstance(entry, Group) else "flow"
        self._call(switch, "POST", f"/stats/{kind}entry/{command}", body)

    def _call(self, switch: Switch, method: str, path: str, body: Any = None) -> Any:
        if (answer := self._rest.call(method, path, body, absent=[404])) is None:
            raise TrialError(f"{switch} has left the controller")
        return answer


def _of(kind: str, actions: Iterable[Any]) -> tuple[int, ...]:
    parts = (str(action).partition(":") for action in actions)
    return tuple(int(value) for name, _, value in parts if name == kind and value.isdigit())
