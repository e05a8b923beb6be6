"""The VNF runner: feeds a stream through a command, and notices if that dies or falls behind."""

import argparse
import fcntl
import os
import signal
import subprocess
import sys
import termios
import time
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue

from sofbed.vnfs import agent, transport

_NULL_PACKET = b"\x47\x1f\xff\x10" + b"\xff" * 184
_PIPE_BYTES = 16384  # small, so that a backlog stays in our queue where it can be measured
_HUNG_S = 10


class Vnf(agent.Role):
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._upstream = arguments.upstream
        self._input_rate = arguments.from_rate
        self._name = arguments.command[0]
        self._sender = transport.sender(arguments)
        self._command = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *arguments.command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._command.stdin and self._command.stdout
        self._stdin, self._stdout = self._command.stdin, self._command.stdout
        fcntl.fcntl(self._stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self.children = (self._command.pid,)
        self._backlog: SimpleQueue[bytes] = SimpleQueue()
        self._input_ended = False
        self._writing_since: float | None = None
        self._behind_s = 0.0
        agent.background(self._collect)
        self._await_loaded()

    def connect(self) -> None:
        agent.background(self._receive, transport.receive(self._upstream))
        agent.background(self._feed)
        agent.background(self._watch)

    def report(self) -> dict[str, object]:
        return {"behind_s": max(self._behind_s, self._blocked_s()), **self._sender.report()}

    def _await_loaded(self) -> None:
        """Return once the command reads, so that its loading is no part of anyone's startup."""
        self._write(_NULL_PACKET)
        # The orchestrator holds the deadline, and _collect ends us if the command dies.
        while int.from_bytes(fcntl.ioctl(self._stdin, termios.FIONREAD, bytes(4)), sys.byteorder):
            time.sleep(0.005)

    def _write(self, data: bytes) -> None:
        with suppress(BrokenPipeError):  # _collect says why
            self._stdin.write(data)
            self._stdin.flush()

    def _receive(self, chunks: Iterator[bytes]) -> None:
        for chunk in chunks:
            self._backlog.put(chunk)
        self._backlog.put(b"")

    def _feed(self) -> None:
        # Time spent waiting on the command, less the media time that it took in. A slow network
        # adds nothing to this, and neither does a burst that the command clears in real time.
        debt = 0.0
        while chunk := self._backlog.get():
            self._writing_since = time.monotonic()
            self._write(chunk)
            debt = max(0.0, debt + self._blocked_s() - 8 * len(chunk) / self._input_rate)
            self._writing_since = None
            self._behind_s = max(self._behind_s, debt)
        self._input_ended = True
        with suppress(BrokenPipeError):
            self._stdin.close()

    def _blocked_s(self) -> float:
        since = self._writing_since
        return 0.0 if since is None else time.monotonic() - since

    def _watch(self) -> None:
        while self._blocked_s() < _HUNG_S:
            time.sleep(1)
        agent.fail(f"{self._name} has read nothing for {_HUNG_S} s")

    def _collect(self) -> None:
        while chunk := os.read(self._stdout.fileno(), 65536):
            self._sender.send(chunk)
        status = self._command.wait()
        if status < 0:
            agent.fail(f"{self._name} was killed by {signal.Signals(-status).name}")
        if status or not self._input_ended:
            agent.fail(f"{self._name} ended in mid-stream with status {status}")
        self._sender.send(b"")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="upstream", required=True)
    parser.add_argument("--from-rate", type=float, required=True, help="of the input, in bit/s")
    transport.add_sender_arguments(parser)
    parser.add_argument("command", nargs="+")
    agent.serve(lambda: Vnf(parser.parse_args()))
