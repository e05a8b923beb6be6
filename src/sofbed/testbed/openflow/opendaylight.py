"""The driver of an external OpenDaylight controller, through its RESTCONF API.

OpenDaylight has two datastores. A change is written to the configuration datastore, which is kept
on disk and sent to the switches. The operational datastore shows what the switches really hold,
and OpenDaylight refreshes it by polling them.
"""

import hashlib
from collections.abc import Iterable, Sequence
from http import HTTPStatus
from typing import Literal
from urllib.parse import quote

from sofbed.testbed.flows import (
    COOKIE,
    ETH_TYPE_IPV4,
    GROUP_NUMBERS,
    PRIORITY,
    Group,
    Rule,
    TableEntry,
)
from sofbed.testbed.openflow.profiles import Switch
from sofbed.testbed.openflow.rest import JsonObject, RestClient
from sofbed.testbed.openflow.tables import PortState, disconnected_error

POLLED_S = 3.0  # the interval at which OpenDaylight polls the switches

_Datastore = Literal["config", "operational"]
_NOT_FOUND_STATUSES = (HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT)  # RFC 8040's data-missing is 409
_INVENTORY_PATH = "/opendaylight-inventory:nodes"
_NODE_ID_PREFIX = "openflow:"

# Keys of OpenDaylight's data model.
_TABLE = "flow-node-inventory:table"
_FLOW = "flow-node-inventory:flow"
_GROUP = "flow-node-inventory:group"
_PORT_NAME = "flow-node-inventory:name"
_PORT_STATE = "flow-node-inventory:state"
_PORT_COUNTERS = "opendaylight-port-statistics:flow-capable-node-connector-statistics"
# The match fields that need no nesting, by their OpenFlow 1.3 names.
_ADDRESS_KEYS = {"ipv4_src": "ipv4-source", "ipv4_dst": "ipv4-destination"}
_TRANSPORT_PORT_KEYS = {
    "tcp_src": "tcp-source-port",
    "tcp_dst": "tcp-destination-port",
    "udp_dst": "udp-destination-port",
}


class OpenDaylight:
    """A `Driver` for an OpenDaylight controller.

    Args:
        url: The root of its RESTCONF API.
        dialect: The form of its URLs: "rfc8040", or "draft" for releases before 2022.
        login: `user:password`.
        timeout_s: How long to wait for a response, and for a change to reach a switch.
    """

    def __init__(self, url: str, dialect: str, login: str, timeout_s: float) -> None:
        self._rest = RestClient("OpenDaylight", url, timeout_s, login)
        self._uses_draft_urls = dialect == "draft"
        self.read_back_timeout_s = timeout_s

    def connected(self) -> dict[int, str | None]:
        """Return the connected datapath ids, each with None for its unknown OpenFlow version."""
        with self._rest.parsing_response():
            response = self._get("operational", {})
            if not response:
                return {}
            node_ids = [node["id"] for node in response[_top_key(response)].get("node", [])]
            return {
                _last_number(node_id): None
                for node_id in node_ids
                if node_id.startswith(_NODE_ID_PREFIX)
            }

    def write(self, switch: Switch, entries: Sequence[TableEntry]) -> None:
        """Put entries into the configuration datastore, from which they reach the switch."""
        for entry in entries:
            self._rest.request("PUT", self._entry_path(switch, entry), _entry_body(entry))

    def erase(self, switch: Switch, entries: Sequence[TableEntry]) -> None:
        """Delete entries from the configuration datastore, and so from the switch."""
        for entry in entries:
            path = self._entry_path(switch, entry)
            response = self._rest.request("DELETE", path, not_found_statuses=_NOT_FOUND_STATUSES)
            if response is None:
                # The entry is on the switch but not in the datastore. OpenDaylight deletes from a
                # switch only what is deleted from the datastore, so store the entry first.
                self._rest.request("PUT", path, _entry_body(entry))
                self._rest.request("DELETE", path)

    def read(self, switch: Switch) -> list[TableEntry]:
        """Return sofbed's entries on a switch, as of OpenDaylight's last poll."""
        with self._rest.parsing_response():
            return _parse_entries(switch, self._get_switch("operational", switch))

    def stored(self, switch: Switch) -> list[TableEntry]:
        """Return sofbed's entries for a switch in the configuration datastore."""
        with self._rest.parsing_response():
            return _parse_entries(switch, self._get_switch("config", switch))

    def ports(self, switch: Switch) -> dict[int, PortState]:
        """Return the state of each port of a switch, by port number."""
        states = {}
        with self._rest.parsing_response():
            for port in self._get_switch("operational", switch).get("node-connector", []):
                is_numbered = port["id"][-1].isdigit()  # unlike "openflow:1:LOCAL"
                if is_numbered:
                    states[_last_number(port["id"])] = _parse_port(port)
        return states

    def _get_switch(self, datastore: _Datastore, switch: Switch) -> JsonObject:
        """Return everything that a datastore has about a switch."""
        response = self._get(datastore, {"node": _node_id(switch)})
        if response is None and datastore == "operational":
            raise disconnected_error(switch)
        if not response:
            return {}
        matching_nodes: list[JsonObject] = response[_top_key(response)]
        return matching_nodes[0]

    def _get(self, datastore: _Datastore, keys: dict[str, object]) -> JsonObject | None:
        path = self._path(datastore, keys)
        if not self._uses_draft_urls:
            path += "?content=config" if datastore == "config" else "?content=nonconfig"
        response: JsonObject | None = self._rest.request(
            "GET", path, not_found_statuses=_NOT_FOUND_STATUSES
        )
        return response

    def _entry_path(self, switch: Switch, entry: TableEntry) -> str:
        keys: dict[str, object] = {"node": _node_id(switch)}
        if isinstance(entry, Group):
            keys[_GROUP] = entry.number
        else:
            keys[_TABLE] = entry.table
            keys["flow"] = _flow_id(entry)
        return self._path("config", keys)

    def _path(self, datastore: _Datastore, keys: dict[str, object]) -> str:
        """Return the path of an item, given its key in each of the nested lists that lead to it.

        In RFC 8040 the path is the same for both datastores.
        """
        if self._uses_draft_urls:
            segments = "".join(f"/{list_name}/{key}" for list_name, key in keys.items())
            return f"/{datastore}{_INVENTORY_PATH}{segments}"
        segments = "".join(f"/{list_name}={quote(str(key))}" for list_name, key in keys.items())
        return f"/data{_INVENTORY_PATH}{segments}"


def _top_key(response: JsonObject) -> str:
    """Return the only key of a response. The dialects spell it differently."""
    return next(iter(response))


def _node_id(switch: Switch) -> str:
    return f"{_NODE_ID_PREFIX}{switch.datapath}"


def _last_number(identifier: object) -> int:
    """Return the number that ends an identifier: 2 for both "2" and "openflow:1:2"."""
    _, _, number = str(identifier).rpartition(":")
    return int(number)


def _flow_id(rule: Rule) -> str:
    """Name a rule after its match, so that storing it replaces the rule with the same match."""
    digest = hashlib.sha256(str(rule.match_key).encode()).hexdigest()
    return f"sofbed-{digest[:16]}"


def _entry_body(entry: TableEntry) -> JsonObject:
    if isinstance(entry, Group):
        return {_GROUP: [_encode_group(entry)]}
    return {_FLOW: [_encode_flow(entry)]}


def _output_action(port: int, order: int) -> JsonObject:
    return {"output-action": {"output-node-connector": str(port)}, "order": order}


def _encode_group(group: Group) -> JsonObject:
    buckets = [
        {"bucket-id": index, "action": [_output_action(port, order=0)]}
        for index, port in enumerate(group.outputs)
    ]
    return {"group-id": group.number, "group-type": "group-all", "buckets": {"bucket": buckets}}


def _encode_flow(rule: Rule) -> JsonObject:
    actions = [_output_action(port, order) for order, port in enumerate(rule.outputs)]
    if rule.group:
        actions.append({"group-action": {"group-id": rule.group}, "order": len(actions)})
    return {
        "id": _flow_id(rule),
        "table_id": rule.table,
        "priority": PRIORITY,
        "cookie": COOKIE,
        "idle-timeout": 0,
        "hard-timeout": 0,
        "match": _encode_match(rule),
        "instructions": {"instruction": [{"order": 0, "apply-actions": {"action": actions}}]},
    }


def _encode_match(rule: Rule) -> JsonObject:
    match: JsonObject = {
        "in-port": str(rule.in_port),
        "ethernet-match": {"ethernet-type": {"type": ETH_TYPE_IPV4}},
        "ip-match": {"ip-protocol": rule.ip_proto},
    }
    for name, value in rule.match.items():
        if name in _ADDRESS_KEYS:
            match[_ADDRESS_KEYS[name]] = f"{value}/32"
        elif name in _TRANSPORT_PORT_KEYS:
            match[_TRANSPORT_PORT_KEYS[name]] = value
    if rule.vlan_vid:
        match["vlan-match"] = {"vlan-id": {"vlan-id": rule.vlan_vid, "vlan-id-present": True}}
    return match


def _parse_entries(switch: Switch, switch_data: JsonObject) -> list[TableEntry]:
    """Return sofbed's rules and groups from a datastore's data about a switch."""
    entries: list[TableEntry] = []
    for table in switch_data.get(_TABLE, []):
        for flow in table.get("flow", []):
            # Flows are recognised by cookie, because OpenDaylight may show one under another id.
            if int(flow.get("cookie", 0)) == COOKIE:
                entries.append(_parse_flow(switch, table["id"], flow))
    for group in switch_data.get(_GROUP, []):
        if group["group-id"] in GROUP_NUMBERS:
            entries.append(_parse_group(switch, group))
    return entries


def _parse_flow(switch: Switch, table_number: int, flow: JsonObject) -> Rule:
    flow_match = flow["match"]
    match = {
        "in_port": _last_number(flow_match["in-port"]),
        "ip_proto": flow_match["ip-match"]["ip-protocol"],
        "vlan_vid": flow_match.get("vlan-match", {}).get("vlan-id", {}).get("vlan-id"),
    }
    for name, key in (_ADDRESS_KEYS | _TRANSPORT_PORT_KEYS).items():
        match[name] = flow_match.get(key)

    actions: list[JsonObject] = []
    for instruction in flow["instructions"]["instruction"]:
        actions += instruction["apply-actions"]["action"]
    actions.sort(key=lambda action: action["order"])
    group_numbers = [
        action["group-action"]["group-id"] for action in actions if "group-action" in action
    ]
    return Rule.from_match(
        switch.node,
        match,
        _output_ports(actions),
        table=table_number,
        group=group_numbers[0] if group_numbers else None,
    )


def _parse_group(switch: Switch, group: JsonObject) -> Group:
    actions: list[JsonObject] = []
    for bucket in sorted(group["buckets"]["bucket"], key=lambda bucket: bucket["bucket-id"]):
        actions += bucket["action"]
    return Group(switch.node, group["group-id"], _output_ports(actions))


def _output_ports(actions: Iterable[JsonObject]) -> tuple[int, ...]:
    return tuple(
        _last_number(action["output-action"]["output-node-connector"])
        for action in actions
        if "output-action" in action
    )


def _parse_port(port: JsonObject) -> PortState:
    """Convert a port's data. A counter that is missing counts as 0."""
    counters = port.get(_PORT_COUNTERS, {})
    byte_counts = counters.get("bytes", {})
    packet_counts = counters.get("packets", {})
    return PortState(
        name=port[_PORT_NAME],
        up=not port[_PORT_STATE]["link-down"],
        bytes=int(byte_counts.get("transmitted") or 0),
        packets=int(packet_counts.get("transmitted") or 0),
        received=int(packet_counts.get("received") or 0),
        dropped=int(counters.get("transmit-drops") or 0),
    )
