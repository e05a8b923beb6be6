"""The process that plans for one domain. `launch` starts it.

Its arguments are its domain's number, and then one socket descriptor for each domain. The socket
in the position of its domain leads to the launcher, and the others to the other controllers.

It sends `READY`, receives its `DomainView`, and ends with `DONE` or `ERROR`. From the time that
it has its view, it also sends a `HEARTBEAT` each second.
"""

import json
import os
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from sofbed.errors import SofbedError
from sofbed.forest.distributed.domains import DomainView
from sofbed.forest.distributed.mesh import Mesh
from sofbed.forest.distributed.messages import ControllerResult, Status
from sofbed.forest.distributed.protocol import DomainPlanner

_HEARTBEAT_INTERVAL_S = 1
_send_lock = threading.Lock()


def main(domain: int, descriptors: list[int]) -> None:
    """Plan for one domain, report to the launcher, and wait until the launcher disconnects."""
    peers: dict[int, Connection] = {
        peer: Connection(descriptor) for peer, descriptor in enumerate(descriptors)
    }
    launcher = peers.pop(domain)
    _report(launcher, Status.READY)
    view = DomainView(*json.loads(launcher.recv_bytes()))
    mesh = Mesh(domain, peers)
    threading.Thread(target=_send_heartbeats, args=(launcher,), daemon=True).start()
    try:
        forest = DomainPlanner(view, mesh).plan()
        result = ControllerResult(mesh.rounds, mesh.messages, mesh.bytes)
        if forest is not None:
            result = result._replace(vnfs=forest.vnfs, links=forest.links, notes=forest.notes)
        _report(launcher, Status.DONE, result)
    except SofbedError as error:
        _report(launcher, Status.ERROR, str(error))
    except (EOFError, OSError):
        pass  # Another controller has died. This one stays, so that the launcher can tell which.
    threading.Event().wait()


def _report(launcher: Connection, status: Status, content: object = None) -> None:
    with _send_lock:
        launcher.send_bytes(json.dumps([status, content]).encode())


def _send_heartbeats(launcher: Connection) -> None:
    """Send heartbeats until the launcher disconnects, and then end the process."""
    with suppress(OSError):
        while not wait([launcher], _HEARTBEAT_INTERVAL_S):
            _report(launcher, Status.HEARTBEAT)
    os._exit(0)


if __name__ == "__main__":
    domain_number, *socket_descriptors = map(int, sys.argv[1:])
    with suppress(EOFError, OSError):
        main(domain_number, socket_descriptors)
