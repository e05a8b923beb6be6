"""How a process on a host talks to the orchestrator, over its SSH channel.

Orders come on stdin as lines of JSON: the name of a method of the role, and its arguments. What
the process says goes to stdout as lines of JSON, each with an `event`. It says `ready` first, and
answers each order by its name once that is done. `go` and `stop` bound what is measured, and `stop`
is answered with the report. `status` is answered at once, whatever else is going on. The log is
stderr. The end of stdin ends the process, so it cannot outlive its connection.
"""

import json
import os
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NoReturn

from sofbed.cpu import CpuMeter
from sofbed.vnfs.supervision import fail, run_in_background

_speaking = threading.Lock()


def say(event: str, **fields: object) -> None:
    with _speaking:
        print(json.dumps({"event": event, **fields}), flush=True)


class Role:
    """What a process does on each order. A kind of role may take more orders than these."""

    children: tuple[int, ...] = ()  # process ids whose CPU time counts as ours

    def go(self) -> None:
        """The stream starts. Return at once."""

    def status(self) -> dict[str, object]:
        return {}

    def report(self) -> dict[str, object]:
        return {}


def serve(make_role: Callable[[], Role]) -> NoReturn:
    orders: SimpleQueue[tuple[str, dict[str, Any]]] = SimpleQueue()
    roles = [Role()]
    # On its own thread, so that a role stuck in a system call still ends with its connection.
    run_in_background(_listen, orders, lambda: roles[-1].status())
    try:
        roles.append(role := make_role())
        say("ready")
        meter, overflows = None, _udp_overflows()
        while True:
            order, arguments = orders.get()
            if order == "go":
                meter = CpuMeter([os.getpid(), *role.children])
            if order == "stop":
                cpu = (meter or CpuMeter([])).stop()
                say(order, cpu=cpu, socket_drops=_udp_overflows() - overflows, **role.report())
            else:
                getattr(role, order)(**arguments)
                say(order)
    except Exception:
        fail(traceback.format_exc())


def _listen(
    orders: SimpleQueue[tuple[str, dict[str, Any]]], status: Callable[[], dict[str, object]]
) -> None:
    for line in sys.stdin:
        order, arguments = json.loads(line)
        if order == "status":
            say(order, **status())
        else:
            orders.put((order, arguments))
    os._exit(0)


def _udp_overflows() -> int:
    lines = Path("/proc/net/snmp").read_text().splitlines()
    counters = dict(zip(*(line.split() for line in lines if line.startswith("Udp:")), strict=True))
    return int(counters["RcvbufErrors"]) + int(counters["SndbufErrors"])
