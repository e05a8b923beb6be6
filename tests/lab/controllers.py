"""Real Ryu, and stand-ins for it and for OpenDaylight, written from their documents.

The stand-ins drive real switches. Like their models, they answer first and hide every refusal.
"""

import re
import subprocess
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import unquote

from sofbed.testbed.flows import COOKIE, Group, Rule
from sofbed.testbed.lab.inventory import load
from sofbed.testbed.openflow.osken_client import OsKenDriver
from tests.lab.servers import free_port, is_listening, json_server
from tests.support import ROOT, until

RYU = ROOT / ".venv/ryu/bin/ryu-manager"  # scripts/setup-ryu makes it
PASSWORD = "correct-horse-battery"
_LAG_S = 0.01
_OF = "flow-node-inventory:"


@contextmanager
def real_ryu(lab):
    address, port = load(lab.inventory).controller.listen, free_port()
    options = "--wsapi-host=127.0.0.1", f"--wsapi-port={port}", "--ofp-listen-host=127.0.0.1"
    command = [RYU, *options, f"--ofp-tcp-listen-port={address[1]}", "ryu.app.ofctl_rest"]
    with Path("ryu.log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as ryu:
        try:
            until(lambda: is_listening(port))
            yield {"ryu": f"http://127.0.0.1:{port}"}
        finally:
            ryu.kill()


class _Backed:
    def __init__(self, lab):
        inventory = load(lab.inventory)
        self.driver = OsKenDriver("the stand-in", inventory.controller.listen, 20)
        self.switches = {s.datapath: s for s in map(inventory.switch, inventory.switches)}
        self._later = ThreadPoolExecutor(1)

    def queue(self, switch, entry, adding):
        self._later.submit(time.sleep, _LAG_S)
        self._later.submit(self.driver.write if adding else self.driver.erase, switch, [entry])

    def close(self):
        self._later.shutdown()
        self.driver.close()


class _Ryu(_Backed):
    def __call__(self, method, path, body, _headers):
        _, _, what, *rest = path.split("/")
        if what == "switches":
            return 200, list(self.driver.connected())
        if (
            datapath := body["dpid"] if method == "POST" else int(rest[0])
        ) not in self.driver.connected():
            return 404, None
        switch = self.switches[datapath]
        if method == "POST":
            self.queue(switch, self._entry(switch, what, body), rest == ["add"])
            return 200, None
        return 200, {str(datapath): list(self._stats(switch, what))}

    def _entry(self, switch, what, body):
        if what == "groupentry":
            ports = tuple(bucket["actions"][0]["port"] for bucket in body["buckets"])
            return Group(switch.node, body["group_id"], ports)
        assert body["cookie"] == COOKIE
        ports = [own["port"] for own in body["actions"] if own["type"] == "OUTPUT"]
        group = next((own["group_id"] for own in body["actions"] if own["type"] == "GROUP"), None)
        return Rule.from_match(
            switch.node, body["match"], ports, table=body["table_id"], group=group
        )

    def _stats(self, switch, what):
        for number, port in self.driver.ports(switch).items() if "port" in what else ():
            counts = dict(
                zip(("tx_bytes", "tx_packets", "rx_packets", "tx_dropped"), port[2:], strict=True)
            )
            described = {"name": port.name, "config": 0, "state": int(not port.up)}
            yield {"port_no": number} | (counts if what == "port" else described)
        for own in () if "port" in what else self.driver.read(switch):
            actions = [f"OUTPUT:{port}" for port in own.outputs]
            if what == "flow" and isinstance(own, Rule):
                actions += [f"GROUP:{own.group}"] * bool(own.group)
                yield {
                    "cookie": COOKIE,
                    "table_id": own.table,
                    "match": own.match_of10,
                    "actions": actions,
                }
            elif what == "groupdesc" and isinstance(own, Group):
                yield {"group_id": own.number, "buckets": [{"actions": [a]} for a in actions]}


@contextmanager
def ryu(lab):
    with closing(_Ryu(lab)) as answer, json_server(answer) as url:
        yield {"ryu": url}


class _OpenDaylight(_Backed):
    def __init__(self, lab, dialect):
        super().__init__(lab)
        self.draft, self.store, self.sent = dialect == "draft", {}, {}

    def __call__(self, method, path, body, headers):
        if headers["Authorization"] != "Basic " + b64encode(f"admin:{PASSWORD}".encode()).decode():
            return 401, None
        base, part = ("/root/(?:config|operational)", "/") if self.draft else ("/root/data", "=")
        pattern = f"{base}/opendaylight-inventory:nodes(?:/node{part}openflow(?::|%3A)(\\d+)"
        pattern += f"(/{_OF}group{part}\\d+|/{_OF}table{part}\\d+/flow{part}[\\w-]+)?)?"
        if not (found := re.fullmatch(pattern + r"(\?content=(non)?config)?", path)):
            return 400, None
        absent, live = (
            (404 if self.draft else 409, None),
            "nonconfig" in path or "/operational" in path,
        )
        if not found[1]:
            return 200, {
                "nodes": {"node": [{"id": f"openflow:{n}"} for n in self.driver.connected()]}
            }
        switch, key = self.switches[int(found[1])], (int(found[1]), unquote(found[2] or ""))
        if method == "PUT":
            [(kind, [item])] = body.items()
            assert key[1].endswith(f"{part}{item.get('id', item.get('group-id'))}")
            entry = _entry(switch.node, item)
            self.store[key] = self.sent[entry] = kind, item, entry
            self.queue(switch, entry, True)
            return 201, None
        if method == "DELETE":
            if key not in self.store:
                return absent
            self.queue(switch, self.store.pop(key)[2], False)
            return 204, None
        stored = [own for (datapath, _), own in self.store.items() if datapath == switch.datapath]
        if not live:
            return (200, _node(stored, {})) if stored else absent
        if switch.datapath not in self.driver.connected():
            return absent
        return 200, _node(
            [self.sent[own] for own in self.driver.read(switch)], self.driver.ports(switch)
        )


def _entry(node, item):
    def ports(actions):
        return [
            int(a["output-action"]["output-node-connector"])
            for a in actions
            if "output-action" in a
        ]

    if "group-id" in item:
        actions = [own for bucket in item["buckets"]["bucket"] for own in bucket["action"]]
        return Group(node, item["group-id"], tuple(ports(actions)))
    match, actions = (
        item["match"],
        item["instructions"]["instruction"][0]["apply-actions"]["action"],
    )
    assert match["ethernet-match"] == {"ethernet-type": {"type": 2048}}
    return Rule(
        node,
        int(match["in-port"]),
        match["ip-match"]["ip-protocol"],
        match["ipv4-destination"][:-3],
        tuple(ports(actions)),
        match.get("ipv4-source", "")[:-3] or None,
        *map(match.get, ("tcp-source-port", "tcp-destination-port", "udp-destination-port")),
        item["table_id"],
        match.get("vlan-match", {}).get("vlan-id", {}).get("vlan-id"),
        actions[0].get("group-action", {}).get("group-id"),
    )


def _node(items, ports):
    flows = [item | {"id": "#UF$TABLE*0-1"} for kind, item, _ in items if kind == f"{_OF}flow"]
    node = {
        f"{_OF}table": [{"id": own["table_id"], "flow": [own]} for own in flows],
        f"{_OF}group": [item for kind, item, _ in items if kind == f"{_OF}group"],
        "node-connector": [
            {
                "id": f"openflow:1:{n}",
                f"{_OF}name": port.name,
                f"{_OF}state": {"link-down": not port.up},
            }
            for n, port in ports.items()
        ],
    }
    return {"opendaylight-inventory:node": [node]}


@contextmanager
def opendaylight(lab, dialect="rfc8040"):
    with closing(_OpenDaylight(lab, dialect)) as answer, json_server(answer) as url:
        yield {"opendaylight": {"url": f"{url}/root", "dialect": dialect, "password_env": "ODL"}}
    assert not answer.store, "it would send these to the switches again"


def through(lab, controller, **keys):
    return lab.variant(lambda content: content["controller"].update(controller), **keys)
