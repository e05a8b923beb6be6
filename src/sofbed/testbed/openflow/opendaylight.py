"""OpenDaylight's RESTCONF, as a `Driver`.

A write goes to a store on disk. The operational view shows the switch, and is polled every 3 s.
"""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

from sofbed.errors import TrialError
from sofbed.testbed.flows import COOKIE, GROUP_NUMBERS, PRIORITY, Entry, Group, Rule
from sofbed.testbed.openflow.profiles import Switch
from sofbed.testbed.openflow.rest import Rest
from sofbed.testbed.openflow.tables import PortState

POLLED_S = 3.0
_ABSENT = 404, 409  # RFC 8040's "data-missing" is the latter
_OF = "flow-node-inventory:"
_COUNTS = "opendaylight-port-statistics:flow-capable-node-connector-statistics"
_PLAIN = {
    **{"ipv4_src": "ipv4-source", "ipv4_dst": "ipv4-destination"},
    **{"tcp_src": "tcp-source-port", "tcp_dst": "tcp-destination-port"},
    "udp_dst": "udp-destination-port",
}


class OpenDaylight:
    def __init__(self, url: str, dialect: str, login: str, deadline_s: float) -> None:
        self._rest, self._draft = Rest("OpenDaylight", url, deadline_s, login), dialect == "draft"
        self.patience_s = deadline_s

    def connected(self) -> dict[int, str | None]:
        with self._rest.reading():
            found = self._rest.call("GET", self._path(True), absent=_ABSENT) or {"": {}}
            names = [own["id"] for own in next(iter(found.values())).get("node", ())]
            return {_number(own): None for own in names if own.startswith("openflow:")}

    def write(self, switch: Switch, entries: Sequence[Entry]) -> None:
        for entry in entries:
            self._rest.call("PUT", self._place(switch, entry), _body(entry))

    def erase(self, switch: Switch, entries: Sequence[Entry]) -> None:
        for entry in entries:
            path = self._place(switch, entry)
            if self._rest.call("DELETE", path, absent=_ABSENT) is None:
                # The switch has it and the store does not, so there was nothing to take away.
                self._rest.call("PUT", path, _body(entry))
                self._rest.call("DELETE", path)

    def read(self, switch: Switch) -> list[Entry]:
        with self._rest.reading():
            return list(_ours(switch, self._node(switch, True)))

    def stored(self, switch: Switch) -> list[Entry]:
        with self._rest.reading():
            return list(_ours(switch, self._node(switch, False)))

    def ports(self, switch: Switch) -> dict[int, PortState]:
        with self._rest.reading():
            ports = self._node(switch, True).get("node-connector", ())
            return {_number(own["id"]): _state(own) for own in ports if own["id"][-1].isdigit()}

    def _node(self, switch: Switch, operational: bool) -> Any:
        path = self._path(operational, node=f"openflow:{switch.datapath}")
        if (found := self._rest.call("GET", path, absent=_ABSENT)) is None and operational:
            raise TrialError(f"{switch} has left the controller")
        return next(iter(found.values()))[0] if found else {}

    def _place(self, switch: Switch, entry: Entry) -> str:
        node = f"openflow:{switch.datapath}"
        if isinstance(entry, Group):
            return self._path(None, node=node, **{f"{_OF}group": entry.number})
        return self._path(None, node=node, **{f"{_OF}table": entry.table}, flow=_name(entry))

    def _path(self, operational: bool | None, **keys: object) -> str:
        """None is for a write."""
        root = "/opendaylight-inventory:nodes"
        if self._draft:
            view = "/operational" if operational else "/config"
            return view + root + "".join(f"/{name}/{key}" for name, key in keys.items())
        steps = "".join(f"/{name}={quote(str(key))}" for name, key in keys.items())
        view = {True: "?content=nonconfig", False: "?content=config", None: ""}[operational]
        return f"/data{root}{steps}{view}"


def _number(name: object) -> int:
    """From the like of 2, or openflow:1:2."""
    return int(str(name).rpartition(":")[2])


def _name(rule: Rule) -> str:
    return f"sofbed-{hashlib.sha256(str(rule.match_key).encode()).hexdigest()[:16]}"


def _body(entry: Entry) -> dict[str, Any]:
    outputs: list[dict[str, Any]]
    outputs = [{"output-action": {"output-node-connector": str(n)}} for n in entry.outputs]
    if isinstance(entry, Group):
        buckets = [
            {"bucket-id": n, "action": [own | {"order": 0}]} for n, own in enumerate(outputs)
        ]
        group = {"group-id": entry.number, "group-type": "group-all"}
        return {f"{_OF}group": [group | {"buckets": {"bucket": buckets}}]}
    match: dict[str, Any] = {
        "in-port": str(entry.in_port),
        "ethernet-match": {"ethernet-type": {"type": entry.match["eth_type"]}},
        "ip-match": {"ip-protocol": entry.ip_proto},
    }
    for name, value in entry.match.items():
        if name in _PLAIN:
            match[_PLAIN[name]] = f"{value}/32" if "ipv4" in name else value
    if entry.vlan_vid:
        match["vlan-match"] = {"vlan-id": {"vlan-id": entry.vlan_vid, "vlan-id-present": True}}
    outputs += [{"group-action": {"group-id": entry.group}}] if entry.group else []
    actions = {"action": [own | {"order": n} for n, own in enumerate(outputs)]}
    flow = {"id": _name(entry), "table_id": entry.table, "priority": PRIORITY, "cookie": COOKIE}
    flow |= {"idle-timeout": 0, "hard-timeout": 0, "match": match}
    flow["instructions"] = {"instruction": [{"order": 0, "apply-actions": actions}]}
    return {f"{_OF}flow": [flow]}


def _ours(switch: Switch, node: Any) -> Iterator[Entry]:
    """By cookie, as a flow may show under another name than it was given."""
    for table in node.get(f"{_OF}table", ()):
        for flow in table.get("flow", ()):
            if int(flow.get("cookie", 0)) == COOKIE:
                given, steps = flow["match"], flow["instructions"]["instruction"]
                match = {name: given.get(key) for name, key in _PLAIN.items()} | {
                    "in_port": _number(given["in-port"]),
                    "ip_proto": given["ip-match"]["ip-protocol"],
                    "vlan_vid": given.get("vlan-match", {}).get("vlan-id", {}).get("vlan-id"),
                }
                actions = [own for step in steps for own in step["apply-actions"]["action"]]
                actions.sort(key=lambda own: own["order"])
                groups = [a["group-action"]["group-id"] for a in actions if "group-action" in a]
                more = {"table": table["id"], "group": next(iter(groups), None)}
                yield Rule.read(switch.node, match, _outputs(actions), **more)
    for group in node.get(f"{_OF}group", ()):
        if group["group-id"] in GROUP_NUMBERS:
            buckets = sorted(group["buckets"]["bucket"], key=lambda own: own["bucket-id"])
            actions = [own for bucket in buckets for own in bucket["action"]]
            yield Group(switch.node, group["group-id"], _outputs(actions))


def _outputs(actions: list[Any]) -> tuple[int, ...]:
    outputs = (own["output-action"] for own in actions if "output-action" in own)
    return tuple(_number(own["output-node-connector"]) for own in outputs)


def _state(port: Any) -> PortState:
    counts = port.get(_COUNTS, {})
    packets = counts.get("packets", {})
    numbers = counts.get("bytes", {}).get("transmitted"), packets.get("transmitted")
    return PortState(
        port[f"{_OF}name"],
        not port[f"{_OF}state"]["link-down"],
        *(int(n or 0) for n in (*numbers, packets.get("received"), counts.get("transmit-drops"))),
    )
