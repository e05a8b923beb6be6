"""A controller's process. Its arguments are its domain's number and its sockets' descriptors.

It says `ready`, is sent its share, and answers with its counts and, if it leads, the forest.
"""

import json
import os
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from sofbed.errors import SofbedError
from sofbed.forest.distributed.domains import Share
from sofbed.forest.distributed.mesh import Mesh
from sofbed.forest.distributed.protocol import Planner

_speaking = threading.Lock()


def _say(starter: Connection, **message: object) -> None:
    with _speaking:
        starter.send_bytes(json.dumps(message).encode())


def _stay_while_wanted(starter: Connection) -> None:
    with suppress(OSError):
        while not wait([starter], 1):
            _say(starter)
    os._exit(0)


def main(own: int, descriptors: list[int]) -> None:
    peers: dict[int, Connection] = {n: Connection(own) for n, own in enumerate(descriptors)}
    starter = peers.pop(own)
    _say(starter, ready=True)
    share, mesh = Share(*json.loads(starter.recv_bytes())), Mesh(own, peers)
    threading.Thread(target=_stay_while_wanted, args=(starter,), daemon=True).start()
    try:
        forest = Planner(share, mesh).plan()
        found = forest and (forest.vnfs, forest.links, forest.notes)
        _say(starter, done=(found, mesh.rounds, mesh.messages, mesh.bytes))
    except SofbedError as error:
        _say(starter, refused=str(error))
    except (EOFError, OSError):
        pass  # a peer has died. To stay is to leave no doubt about which
    threading.Event().wait()


if __name__ == "__main__":
    with suppress(EOFError, OSError):
        main(int(sys.argv[1]), [int(word) for word in sys.argv[2:]])
