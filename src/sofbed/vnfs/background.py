"""One end of a flow that competes with the video. The end without `--send` only counts."""

import argparse
import socket
import time
from urllib.parse import urlsplit

from sofbed.vnfs import agent, supervision

_TCP_NOTSENT_LOWAT = 25  # which Conda's socket module lacks
_FRAME = 1514
_PAYLOAD = {"udp": 1472, "tcp": 1448}  # of a full Ethernet frame
_BURST_S = 0.02


class Flow(agent.Role):
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments, url = arguments, urlsplit(arguments.at)
        self._protocol, self._address = url.scheme, (url.hostname, url.port)
        kind = socket.SOCK_STREAM if url.scheme == "tcp" else socket.SOCK_DGRAM
        self._socket = socket.socket(socket.AF_INET, kind)
        self._bytes, self._behind_s = 0, 0.0
        if arguments.send:
            return
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._socket.bind(self._address)
        if url.scheme == "tcp":
            self._socket.listen()
        supervision.run_in_background(self._count)

    def connect(self) -> None:
        """An order: both ends are ready, and the rules are in place."""
        if self._arguments.send:
            if self._protocol == "tcp":  # so that it stops when it is to, with little unsent
                self._socket.setsockopt(socket.IPPROTO_TCP, _TCP_NOTSENT_LOWAT, 16384)
            self._socket.connect(self._address)

    def go(self) -> None:
        if self._arguments.send:
            supervision.run_in_background(self._send, time.monotonic())

    def report(self) -> dict[str, object]:
        return {"bytes": self._bytes, "behind_s": self._behind_s}

    def _count(self) -> None:
        source = self._socket.accept()[0] if self._protocol == "tcp" else self._socket
        while data := source.recv(1 << 16):
            self._bytes += len(data)

    def _send(self, began: float) -> None:
        rate, stop = self._arguments.rate, began + self._arguments.stop
        payload, due = (
            bytes(_PAYLOAD[self._protocol] * (1 if rate else 8)),
            began + self._arguments.start,
        )
        while (now := time.monotonic()) < stop and due < stop:
            if due > now:
                time.sleep(due - now)
            elif self._protocol == "udp":
                self._behind_s = max(self._behind_s, now - due)
            else:
                due = max(due, now - _BURST_S)
            self._socket.sendall(payload)
            self._bytes += len(payload)
            due += 8 * _FRAME / rate if rate else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--at", required=True, help="the counting end, like udp://10.1.0.3:6000")
    parser.add_argument("--send", action="store_true")
    parser.add_argument("--rate", type=float, default=0, help="of Ethernet frames, in bit/s")
    parser.add_argument("--start", type=float, default=0)
    parser.add_argument("--stop", type=float, default=float("inf"))
    agent.serve(lambda: Flow(parser.parse_args()))
