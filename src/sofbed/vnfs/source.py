"""The source: plays a prepared clip live, whether or not anyone keeps up."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sofbed.vnfs import agent, transport

_TS_PACKET = 188


def timed_chunks(clip: BinaryIO) -> Iterator[tuple[float, bytes]]:
    """Cut a transport stream at its clock references, and give each piece's time from the start."""
    first, due, chunk = None, 0.0, bytearray()
    while packet := clip.read(_TS_PACKET):
        has_clock = packet[3] & 0x20 and packet[4] and packet[5] & 0x10
        if has_clock:
            clock = (int.from_bytes(packet[6:11]) >> 7) / 90_000
            if first is None:
                first = clock
            else:
                yield due, bytes(chunk)
                due, chunk = clock - first, bytearray()
        chunk += packet
    yield due, bytes(chunk)


class Source(agent.Role):
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._clip = Path(arguments.clip).open("rb")  # noqa: SIM115 - open until the process ends
        self._sender = transport.sender(arguments)
        self._behind_s = 0.0
        self._stopped = False

    def go(self) -> None:
        self._started = time.monotonic()
        agent.background(self._play, self._started)

    def report(self) -> dict[str, object]:
        self._stopped = True  # so that the ports' counters can be compared with ours
        return {"started_at": self._started, "behind_s": self._behind_s, **self._sender.report()}

    def _play(self, start: float) -> None:
        for due, chunk in timed_chunks(self._clip):
            time.sleep(max(0, start + due - time.monotonic()))
            if self._stopped:
                return
            self._behind_s = max(self._behind_s, time.monotonic() - start - due)
            self._sender.send(chunk)
        self._sender.send(b"")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clip", required=True)
    transport.add_sender_arguments(parser)
    agent.serve(lambda: Source(parser.parse_args()))
