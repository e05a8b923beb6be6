"""Process 1 of the stand-in's namespaces. Its one way in is a gateway's sshd, on a given socket.

Its user is not root, as sshd needs, but has every capability over these namespaces.
"""

import os
import socket
import subprocess
import sys
import threading
from multiprocessing.connection import Connection
from typing import NamedTuple

from sofbed.errors import TrialError
from sofbed.testbed.emulated import sshd
from sofbed.testbed.emulated.daemons import Daemons
from sofbed.testbed.emulated.net import EmulatedNetwork
from sofbed.testbed.emulated.ovs import OpenVSwitch
from sofbed.testbed.emulated.sandbox import exit_with_parent, setup_namespaces
from sofbed.testbed.emulated.system import SCRATCH, retry, run
from sofbed.testbed.openflow.profiles import Switch
from sofbed.testbed.port_map import assign_ports
from sofbed.topologies.network import Network

_CLOCKS_APART_S = 1000


class Plan(NamedTuple):
    network: Network
    switches: list[Switch]
    controller_port: int
    authorized_key: str
    host_keys: dict[str, str]
    gateway_key: str


def _build(plan: Plan) -> tuple[object, dict[str, str]]:
    """Gives what must be kept alive, and each host's address."""
    setup_namespaces()
    sshd.prepare(plan.authorized_key)
    ovs, nodes, wiring = OpenVSwitch(Daemons()), plan.network.nodes, assign_ports(plan.network)
    fabric = EmulatedNetwork(wiring, nodes)
    addresses = {node: fabric.management_address(node) for node in nodes}
    has_clocks = not subprocess.run(["unshare", "--time", "true"], capture_output=True).returncode
    for number, node in enumerate(nodes, 1):
        # As on real hosts, no two monotonic clocks agree.
        clock = ["unshare", "--time", "--fork", f"--monotonic={number * _CLOCKS_APART_S}"]
        fabric.spawn(node, clock * has_clocks + sshd.command(addresses[node], plan.host_keys[node]))
    for link in plan.network.links:
        fabric.join(link)
    fabric.start(dict.fromkeys(nodes, ("127.0.0.1", plan.controller_port)))
    steps: list[str] = []
    for node, datapath, profile in plan.switches:
        steps += "--", "set", "bridge", f"s{wiring.datapath[node]}"
        steps += [f"protocols=OpenFlow{profile.openflow.replace('.', '')}"]
        steps += [f"other-config:datapath-id={datapath:016x}"]
    run("ovs-vsctl", *steps)
    for node, _, profile in plan.switches:
        if profile.table:  # HP's table 0 does this by itself
            jump = f"priority=0,actions=goto_table:{profile.table}"
            run("ovs-ofctl", "-O", "OpenFlow13", "add-flow", f"s{wiring.datapath[node]}", jump)
    ovs.adopt_ports()
    for address in addresses.values():
        retry(lambda at=address: socket.create_connection((at, sshd.PORT)), "sshd").close()  # type: ignore[misc]
    return (ovs, fabric), addresses


def _serve(caller: Connection, door: socket.socket) -> None:
    plan = caller.recv()
    try:
        _kept, addresses = _build(plan)
    except TrialError as error:
        caller.send(error)
        return
    gateway = sshd.command(None, plan.gateway_key, f"SetEnv=OVS_RUNDIR={SCRATCH}")
    caller.send(addresses)
    while True:
        with door.accept()[0] as visitor:
            visitor.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            daemon = subprocess.Popen(gateway, stdin=visitor.fileno(), stdout=visitor.fileno())
        threading.Thread(target=daemon.wait, daemon=True).start()


if __name__ == "__main__":
    if os.getpid() != 1:
        sys.exit("This module rearranges its network and mounts. Only sofbed itself may start it.")
    for descriptor in sys.argv[1:]:
        os.set_inheritable(int(descriptor), False)
    connection = Connection(int(sys.argv[1]))
    threading.Thread(target=exit_with_parent, args=(connection,), daemon=True).start()
    _serve(connection, socket.socket(fileno=int(sys.argv[2])))
