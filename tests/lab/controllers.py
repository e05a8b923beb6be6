"""External controllers for tests: the real Ryu, and fakes of Ryu's and OpenDaylight's REST APIs.

The fakes are written from the controllers' documentation, and program real switches. Like the
real controllers, they reply before the switch has made a change, and hide the switch's errors.

Each context manager here yields the keys that select it in an inventory's `controller`.
"""

import re
import subprocess
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from sofbed.testbed.flows import COOKIE, Group, Rule
from sofbed.testbed.lab.inventory import load
from sofbed.testbed.openflow.osken_client import OsKenDriver
from tests.lab.servers import free_port, is_listening, json_server
from tests.support import ROOT, until

RYU_MANAGER = ROOT / ".venv/ryu/bin/ryu-manager"  # scripts/setup-ryu installs it
PASSWORD = "correct-horse-battery"
_CHANGE_DELAY_S = 0.01

# Keys of OpenDaylight's data model.
_TABLE = "flow-node-inventory:table"
_FLOW = "flow-node-inventory:flow"
_GROUP = "flow-node-inventory:group"


def inventory_with_controller(lab, controller_keys):
    """Write a variant of a virtual lab's inventory with another controller. Return its path."""
    return lab.variant(lambda content: content["controller"].update(controller_keys))


@contextmanager
def real_ryu(lab):
    _, openflow_port = load(lab.inventory).controller.listen
    rest_port = free_port()
    command = [
        RYU_MANAGER,
        "--wsapi-host=127.0.0.1",
        f"--wsapi-port={rest_port}",
        "--ofp-listen-host=127.0.0.1",
        f"--ofp-tcp-listen-port={openflow_port}",
        "ryu.app.ofctl_rest",
    ]
    with Path("ryu.log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as ryu:
        try:
            until(lambda: is_listening(rest_port))
            yield {"ryu": f"http://127.0.0.1:{rest_port}"}
        finally:
            ryu.kill()


@contextmanager
def fake_ryu(lab):
    with closing(_FakeRyu(lab)) as fake, json_server(fake.respond) as url:
        yield {"ryu": url}


@contextmanager
def fake_opendaylight(lab, dialect="rfc8040"):
    with closing(_FakeOpenDaylight(lab, dialect)) as fake, json_server(fake.respond) as url:
        yield {"opendaylight": {"url": f"{url}/root", "dialect": dialect, "password_env": "ODL"}}
    assert not fake.config_datastore, "OpenDaylight would send these entries to the switches again"


class _FakeController:
    """Reaches the switches through sofbed's built-in controller."""

    def __init__(self, lab):
        inventory = load(lab.inventory)
        self.driver = OsKenDriver("the fake controller", inventory.controller.listen, timeout_s=20)
        self.driver.await_listening()
        switches = map(inventory.switch, inventory.switches)
        self.switch_of_datapath = {switch.datapath: switch for switch in switches}
        self._background = ThreadPoolExecutor(max_workers=1)

    def change_later(self, change, switch, entry):
        """Call the driver's `write` or `erase` after a delay, and ignore its errors."""
        self._background.submit(time.sleep, _CHANGE_DELAY_S)
        self._background.submit(change, switch, [entry])

    def close(self):
        self._background.shutdown()
        self.driver.close()


class _FakeRyu(_FakeController):
    def respond(self, method, path, body, _headers):
        if path == "/stats/switches":
            return 200, list(self.driver.connected())
        # A path is like /stats/flowentry/add for a POST, and /stats/flow/DATAPATH for a GET.
        resource, argument = path.removeprefix("/stats/").split("/")
        datapath = body["dpid"] if method == "POST" else int(argument)
        if datapath not in self.driver.connected():
            return 404, None
        switch = self.switch_of_datapath[datapath]
        if method == "POST":
            parse = _parse_ryu_group if resource == "groupentry" else _parse_ryu_flow
            change = self.driver.write if argument == "add" else self.driver.erase
            self.change_later(change, switch, parse(switch.node, body))
            return 200, None
        list_items = {
            "flow": self._flows,
            "groupdesc": self._groups,
            "port": self._port_counters,
            "portdesc": self._port_descriptions,
        }[resource]
        return 200, {str(datapath): list(list_items(switch))}

    def _flows(self, switch):
        for entry in self.driver.read(switch):
            if isinstance(entry, Rule):
                actions = [f"OUTPUT:{port}" for port in entry.outputs]
                if entry.group:
                    actions.append(f"GROUP:{entry.group}")
                yield {
                    "cookie": COOKIE,
                    "table_id": entry.table,
                    "match": entry.match_of10,
                    "actions": actions,
                }

    def _groups(self, switch):
        for entry in self.driver.read(switch):
            if isinstance(entry, Group):
                buckets = [{"actions": [f"OUTPUT:{port}"]} for port in entry.outputs]
                yield {"group_id": entry.number, "buckets": buckets}

    def _port_counters(self, switch):
        for number, port in self.driver.ports(switch).items():
            yield {
                "port_no": number,
                "tx_bytes": port.bytes,
                "tx_packets": port.packets,
                "rx_packets": port.received,
                "tx_dropped": port.dropped,
            }

    def _port_descriptions(self, switch):
        for number, port in self.driver.ports(switch).items():
            yield {"port_no": number, "name": port.name, "config": 0, "state": 0 if port.up else 1}


def _parse_ryu_group(node, body):
    ports = [action["port"] for bucket in body["buckets"] for action in bucket["actions"]]
    return Group(node, body["group_id"], tuple(ports))


def _parse_ryu_flow(node, body):
    assert body["cookie"] == COOKIE
    ports = []
    group = None
    for action in body["actions"]:
        if action["type"] == "OUTPUT":
            ports.append(action["port"])
        elif action["type"] == "GROUP":
            group = action["group_id"]
    return Rule.from_match(node, body["match"], ports, table=body["table_id"], group=group)


class _StoredEntry(NamedTuple):
    """A flow or group that was put into OpenDaylight's configuration datastore."""

    list_name: str  # `_FLOW` or `_GROUP`
    data: dict  # as it was in the request
    entry: Rule | Group


class _FakeOpenDaylight(_FakeController):
    def __init__(self, lab, dialect):
        super().__init__(lab)
        is_draft = dialect == "draft"
        self._root_pattern = "/root/(config|operational)" if is_draft else "/root/data"
        self._key_separator = "/" if is_draft else "="
        self._not_found = (404 if is_draft else 409, None)
        self.config_datastore = {}  # by the switch and the entry's path below it
        self._ever_stored = {}  # by the entry

    def respond(self, method, path, body, headers):
        if headers["Authorization"] != "Basic " + b64encode(f"admin:{PASSWORD}".encode()).decode():
            return 401, None
        url = self._parse_url(path)
        if not url:
            return 400, None
        if not url["datapath"]:
            nodes = [{"id": f"openflow:{datapath}"} for datapath in self.driver.connected()]
            return 200, {"nodes": {"node": nodes}}
        switch = self.switch_of_datapath[int(url["datapath"])]
        if method == "PUT":
            return self._put(switch, unquote(url["entry"]), body)
        if method == "DELETE":
            return self._delete(switch, unquote(url["entry"]))
        if "nonconfig" in path or "/operational" in path:
            return self._get_operational(switch)
        return self._get_config(switch)

    def _parse_url(self, path):
        separator = self._key_separator
        group = rf"/{_GROUP}{separator}\d+"
        flow = rf"/{_TABLE}{separator}\d+/flow{separator}[\w-]+"
        node = rf"/node{separator}openflow(:|%3A)(?P<datapath>\d+)(?P<entry>{group}|{flow})?"
        query = r"\?content=(non)?config"
        pattern = f"{self._root_pattern}/opendaylight-inventory:nodes({node})?({query})?"
        return re.fullmatch(pattern, path)

    def _put(self, switch, entry_path, body):
        [(list_name, [data])] = body.items()
        if list_name == _GROUP:
            key = data["group-id"]
            entry = _parse_opendaylight_group(switch.node, data)
        else:
            key = data["id"]
            entry = _parse_opendaylight_flow(switch.node, data)
        assert entry_path.endswith(f"{self._key_separator}{key}")
        stored = _StoredEntry(list_name, data, entry)
        self.config_datastore[switch, entry_path] = stored
        self._ever_stored[entry] = stored
        self.change_later(self.driver.write, switch, entry)
        return 201, None

    def _delete(self, switch, entry_path):
        stored = self.config_datastore.pop((switch, entry_path), None)
        if stored is None:
            return self._not_found
        self.change_later(self.driver.erase, switch, stored.entry)
        return 204, None

    def _get_config(self, switch):
        entries = [
            stored for (owner, _), stored in self.config_datastore.items() if owner == switch
        ]
        if not entries:
            return self._not_found
        return 200, _opendaylight_node(entries, ports={})

    def _get_operational(self, switch):
        if switch.datapath not in self.driver.connected():
            return self._not_found
        entries = [self._ever_stored[entry] for entry in self.driver.read(switch)]
        return 200, _opendaylight_node(entries, self.driver.ports(switch))


def _opendaylight_output_ports(actions):
    outputs = [action["output-action"] for action in actions if "output-action" in action]
    return tuple(int(output["output-node-connector"]) for output in outputs)


def _parse_opendaylight_group(node, data):
    actions = [action for bucket in data["buckets"]["bucket"] for action in bucket["action"]]
    return Group(node, data["group-id"], _opendaylight_output_ports(actions))


def _parse_opendaylight_flow(node, data):
    def address(prefix):
        assert prefix.endswith("/32")
        return prefix.removesuffix("/32")

    match = data["match"]
    assert match["ethernet-match"] == {"ethernet-type": {"type": 0x0800}}
    [instruction] = data["instructions"]["instruction"]
    actions = instruction["apply-actions"]["action"]
    return Rule(
        switch=node,
        in_port=int(match["in-port"]),
        ip_proto=match["ip-match"]["ip-protocol"],
        ipv4_dst=address(match["ipv4-destination"]),
        outputs=_opendaylight_output_ports(actions),
        ipv4_src=address(match["ipv4-source"]) if "ipv4-source" in match else None,
        tcp_src=match.get("tcp-source-port"),
        tcp_dst=match.get("tcp-destination-port"),
        udp_dst=match.get("udp-destination-port"),
        table=data["table_id"],
        vlan_vid=match.get("vlan-match", {}).get("vlan-id", {}).get("vlan-id"),
        group=actions[0].get("group-action", {}).get("group-id"),
    )


def _opendaylight_node(stored_entries, ports):
    """Return the body of the response to a GET of one switch."""
    tables = []
    groups = []
    for stored in stored_entries:
        if stored.list_name == _FLOW:
            # OpenDaylight may show a flow under an id that it has made up.
            flow = stored.data | {"id": "#UF$TABLE*0-1"}
            tables.append({"id": flow["table_id"], "flow": [flow]})
        elif stored.list_name == _GROUP:
            groups.append(stored.data)
    connectors = [
        {
            "id": f"openflow:1:{number}",
            "flow-node-inventory:name": port.name,
            "flow-node-inventory:state": {"link-down": not port.up},
        }
        for number, port in ports.items()
    ]
    node = {_TABLE: tables, _GROUP: groups, "node-connector": connectors}
    return {"opendaylight-inventory:node": [node]}
