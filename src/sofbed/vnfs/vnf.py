"""The VNF runner: feeds a stream through a command, and notices if that dies or falls behind."""

import argparse
import fcntl
import os
import subprocess
import sys
import termios
import time
from contextlib import suppress
from queue import SimpleQueue

from sofbed.errors import describe_exit
from sofbed.vnfs import agent, supervision, transport
from sofbed.vnfs.mpegts import Chunk, FrameSplitter

_NULL_PACKET = b"\x47\x1f\xff\x10" + b"\xff" * 184
_PIPE_BYTES = 16384  # small, so that a backlog stays in our queue where it can be measured
_HUNG_S = 10


class Vnf(transport.Receiving, transport.Sending):
    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__()
        self._input_rate = arguments.from_rate
        self._name = arguments.command[0]
        self._open(arguments)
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
        self._debt_s = self._behind_s = 0.0
        self._speed = 1.0
        supervision.run_in_background(self._collect)
        self._await_loaded(arguments.command)
        supervision.run_in_background(self._feed)
        supervision.run_in_background(self._watch)

    def received(self, piece: Chunk | None) -> None:
        self._backlog.put(piece.data if piece else b"")

    def throttle(self, speed: float) -> None:
        """An order: act as if the VM managed only this share of real time. At 0, die."""
        if speed:
            self._speed = speed
        else:
            self._command.kill()

    def status(self) -> dict[str, object]:
        return super().status() | {"behind_s": self._debt_s + self._blocked_s()}

    def report(self) -> dict[str, object]:
        return super().report() | {"behind_s": max(self._behind_s, self._blocked_s())}

    def _await_loaded(self, command: list[str]) -> None:
        """Return once the command reads, so that its loading is no part of anyone's startup."""
        # Even when told not to scan for them, FFmpeg 4 looks for a sound track in the first 100 kB.
        self._write(_NULL_PACKET * (540 if "-scan_all_pmts" in command else 1))
        # The orchestrator holds the deadline, and _collect ends us if the command dies.
        while int.from_bytes(fcntl.ioctl(self._stdin, termios.FIONREAD, bytes(4)), sys.byteorder):
            time.sleep(0.005)

    def _write(self, data: bytes) -> None:
        with suppress(BrokenPipeError):  # _collect says why
            self._stdin.write(data)
            self._stdin.flush()

    def _feed(self) -> None:
        # Time spent waiting on the command, less the media time that it took in. A slow network
        # adds nothing to this, and neither does a burst that the command clears in real time.
        while chunk := self._backlog.get():
            self._writing_since, media_s = time.monotonic(), 8 * len(chunk) / self._input_rate
            self._write(chunk)
            if self._speed < 1:
                time.sleep(min(media_s / self._speed, _HUNG_S / 2))
            blocked_s, self._writing_since = self._blocked_s(), None
            self._debt_s = max(0.0, self._debt_s + blocked_s - media_s)
            self._behind_s = max(self._behind_s, self._debt_s)
        self._input_ended = True
        with suppress(BrokenPipeError):
            self._stdin.close()

    def _blocked_s(self) -> float:
        since = self._writing_since
        return 0.0 if since is None else time.monotonic() - since

    def _watch(self) -> None:
        while self._blocked_s() < _HUNG_S:
            time.sleep(1)
        supervision.fail(f"{self._name} has read nothing for {_HUNG_S} s")

    def _collect(self) -> None:
        cutter = FrameSplitter()
        while chunk := os.read(self._stdout.fileno(), 65536):
            for piece in cutter.split(chunk):
                self.send(piece)
        status = self._command.wait()
        if status < 0:
            supervision.fail(f"{self._name} {describe_exit(status)}")
        if status or not self._input_ended:
            supervision.fail(f"{self._name} ended in mid-stream with status {status}")
        self.send(None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from-rate", type=float, required=True, help="of the input, in bit/s")
    transport.add_sender_arguments(parser)
    parser.add_argument("command", nargs="+")
    agent.serve(lambda: Vnf(parser.parse_args()))
