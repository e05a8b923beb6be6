"""Unreliable delivery: a transport stream in RTP packets (RFC 2250) to a multicast group.

FFmpeg's own RTP is not used. It sends each key frame as one burst, which overflows links that have
room for the stream, and it reads its socket only between frames.
"""

import socket
import struct
import time
from collections.abc import Iterator
from queue import SimpleQueue

from sofbed.vnfs.agent import background

_HEADER = struct.Struct("!BBHII")
_VERSION_2, _MPEG_TS = 0x80, 33
_TS_PACKET = 188
_PAYLOAD = 7 * _TS_PACKET
_HEADROOM = 1.15  # packets are spaced at this multiple of the stream's rate
_BURST_S = 0.01  # the lateness that a sender may make up for at once


class Sender:
    def __init__(self, group: tuple[str, int], rate: float) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
        self._socket.connect(group)
        self._rate = rate
        self._queue: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
        self._bytes = 0
        self._held_s = 0.0
        background(self._pace)

    def send(self, data: bytes) -> None:
        """Queue `data` without blocking."""
        self._queue.put((time.monotonic(), data))

    def report(self) -> dict[str, object]:
        return {"bytes": self._bytes, "held_s": self._held_s}

    def _pace(self) -> None:
        sequence, due, rest = 0, 0.0, b""
        while True:
            queued, data = self._queue.get()
            data = rest + data
            whole = len(data) - len(data) % _TS_PACKET
            rest = data[whole:]
            for start in range(0, whole, _PAYLOAD):
                payload = data[start : min(start + _PAYLOAD, whole)]
                now = time.monotonic()
                due = max(due, now - _BURST_S)
                if due > now:
                    time.sleep(due - now)
                clock = round(time.monotonic() * 90_000) % 2**32
                header = _HEADER.pack(_VERSION_2, _MPEG_TS, sequence % 2**16, clock, 1)
                self._socket.send(header + payload)
                sequence += 1
                due += 8 * len(payload) / (_HEADROOM * self._rate)
                self._bytes += len(payload)
            self._held_s = max(self._held_s, time.monotonic() - queued)


def receive(group: tuple[str, int]) -> Iterator[bytes]:
    """Join now, and yield what arrives, for ever."""
    member = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    member.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    member.bind(group)
    membership = socket.inet_aton(group[0]) + socket.inet_aton("0.0.0.0")
    member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    return (packet[_HEADER.size :] for packet in iter(lambda: member.recv(2048), None))
