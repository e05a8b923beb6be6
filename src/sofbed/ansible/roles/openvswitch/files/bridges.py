"""Makes the bridges that it is given, and touches no other. Says "changed" for each difference."""

import base64
import json
import os
import subprocess
import sys
from typing import Any


def output(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout.strip()


def vsctl(*words: str) -> str:
    return output("ovs-vsctl", "--timeout=30", *words)


def change(*command: str) -> None:
    print("changed:", *command)
    if mode != "check":
        output(*command)


def link_of(port: dict[str, Any]) -> dict[str, Any]:
    # A bridge takes the address of one of its ports, and is listed after them.
    for link in json.loads(output("ip", "-json", "link")):
        if port["device"] in (link["ifname"], link.get("address")):
            return dict(link)
    if not port.get("internal"):
        sys.exit(f"this machine has no interface {port['device']}")
    return {"ifname": port["device"], "flags": []}


def make(bridge: dict[str, Any]) -> None:
    name, links = bridge["name"], [link_of(port) for port in bridge["ports"]]
    routes = json.loads(output("ip", "-json", "route", "show", "default") or "[]")
    if taken := {route.get("dev") for route in routes} & {link["ifname"] for link in links}:
        sys.exit(f"{taken.pop()} has the default route, which the bridge would cut off")
    wish = base64.b16encode(json.dumps([bridge, datapath_type]).encode()).decode()
    made = name in vsctl("list-br").split() and (
        wish in vsctl("br-get-external-id", name, "sofbed")
        and set(vsctl("list-ports", name).split()) == {link["ifname"] for link in links}
    )
    if not made:
        steps = ["--", "--if-exists", "del-br", name, "--", "add-br", name]
        steps += ["--", "set", "bridge", name, "fail_mode=secure", f"external-ids:sofbed={wish}"]
        steps += [f"protocols={bridge['protocol']}", f"datapath_type={datapath_type}"]
        steps += [f"other-config:datapath-id={bridge['datapath']}"]
        for port, link in zip(bridge["ports"], links, strict=True):
            steps += ["--", "add-port", name, link["ifname"]]
            steps += ["--", "set", "interface", link["ifname"], f"ofport_request={port['number']}"]
            steps += ["type=internal"] * bool(port.get("internal"))
        if target := bridge.get("controller"):
            steps += ["--", "--id=@it", "create", "controller", f'target="{target}"']
            steps += ["max_backoff=1000", "connection_mode=out-of-band"]
            steps += ["--", "set", "bridge", name, "controller=@it"]
        change("ovs-vsctl", "--timeout=30", *steps)
    for link in links:
        if "UP" not in link["flags"]:
            change("ip", "link", "set", "dev", link["ifname"], "up")


os.environ["PATH"] += ":/usr/sbin:/sbin"
mode, datapath_type, given = sys.argv[1:]
for own in json.loads(base64.b64decode(given)):
    make(own)
