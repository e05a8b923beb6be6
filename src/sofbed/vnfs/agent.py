"""How a process on a host talks to the orchestrator, over its SSH channel.

Orders come on stdin, a word a line: `connect`, `go`, `stop`. Answers go to stdout as lines of
JSON, each with an `event`: `ready`, `connected`, `started`, `report`. At any time `ping` gets
`pong`. The log is stderr. The end of stdin ends the process, so it cannot outlive its connection.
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

_speaking = threading.Lock()


def say(event: str, **fields: object) -> None:
    with _speaking:
        print(json.dumps({"event": event, **fields}), flush=True)


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def fail(message: str) -> NoReturn:
    try:
        log(message)
    finally:
        os._exit(1)


def background(work: Callable[..., None], *args: Any) -> None:
    """Run `work` on a thread. If it raises, the whole process fails."""

    def guarded() -> None:
        try:
            work(*args)
        except Exception:
            fail(traceback.format_exc())

    threading.Thread(target=guarded, daemon=True).start()


class Role:
    """What a process does on each order."""

    children: tuple[int, ...] = ()  # process ids whose CPU time counts as ours

    def connect(self) -> None:
        """Every process is listening, and the rules are in place."""

    def go(self) -> None:
        """The stream starts. Return at once."""

    def report(self) -> dict[str, object]:
        raise NotImplementedError


def serve(make_role: Callable[[], Role]) -> NoReturn:
    orders: SimpleQueue[str] = SimpleQueue()
    # On its own thread, so that a role stuck in a system call still ends with its connection.
    background(_listen, orders)

    def await_order(expected: str) -> None:
        if (order := orders.get()) != expected:
            fail(f"expected the order {expected!r}, not {order!r}")

    try:
        role = make_role()
        say("ready")
        await_order("connect")
        role.connect()
        overflows = _udp_overflows()
        say("connected")
        await_order("go")
        meter = CpuMeter([os.getpid(), *role.children])
        role.go()
        say("started")
        await_order("stop")
        cpu = meter.stop()
        say("report", cpu=cpu, socket_drops=_udp_overflows() - overflows, **role.report())
    except Exception:
        fail(traceback.format_exc())
    while True:
        await_order("")


def _listen(orders: SimpleQueue[str]) -> None:
    for line in sys.stdin:
        if line.strip() == "ping":
            say("pong")
        else:
            orders.put(line.strip())
    os._exit(0)


def _udp_overflows() -> int:
    lines = Path("/proc/net/snmp").read_text().splitlines()
    counters = dict(zip(*(line.split() for line in lines if line.startswith("Udp:")), strict=True))
    return int(counters["RcvbufErrors"]) + int(counters["SndbufErrors"])
