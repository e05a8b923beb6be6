"""Unreliable delivery: a transport stream in RTP packets (RFC 2250) to a multicast group.

FFmpeg's own RTP is not used. It sends each key frame as one burst, which overflows links that have
room for the stream, and it reads its socket only between frames. A packet with no payload says that
the sender has left the group.
"""

import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue

from sofbed.vnfs.agent import background
from sofbed.vnfs.mpegts import PACKET, PTS_HZ, Chunk

_HEADER = struct.Struct("!BBHII")
_VERSION_2, _MPEG_TS = 0x80, 33
_PAYLOAD = 7 * PACKET
_HEADROOM = 1.15  # packets are spaced at this multiple of the stream's rate
_BURST_S = 0.01  # the lateness that a sender may make up for at once
Address = tuple[str, int]


class Sender:
    def __init__(self, rate: float) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
        self._rate, self._sequence = rate, 0
        self._wanted: list[Address] = []
        self._groups: list[Address] = []
        self._queue: SimpleQueue[tuple[float, Chunk]] = SimpleQueue()
        self._bytes = 0
        self._held_s = 0.0
        background(self._pace)

    def aim(self, groups: list[Address]) -> None:
        self._wanted = groups

    def send(self, piece: Chunk | None) -> None:
        if piece:
            self._queue.put((time.monotonic(), piece))

    def report(self) -> dict[str, object]:
        self._wanted = self._groups = []  # so that the ports' counters can be compared with ours
        return {"bytes": self._bytes, "held_s": self._held_s}

    def _pace(self) -> None:
        due = 0.0
        while True:
            queued, piece = self._queue.get()
            if piece.key or not self._groups:
                before, self._groups = self._groups, self._wanted
                self._put(b"", [group for group in before if group not in self._groups])
            for start in range(0, len(piece.data), _PAYLOAD):
                payload = piece.data[start : start + _PAYLOAD]
                now = time.monotonic()
                due = max(due, now - _BURST_S)
                if due > now:
                    time.sleep(due - now)
                self._put(payload, self._groups)
                due += 8 * len(payload) / (_HEADROOM * self._rate)
                self._bytes += len(payload)
            self._held_s = max(self._held_s, time.monotonic() - queued)

    def _put(self, payload: bytes, groups: list[Address]) -> None:
        clock = round(time.monotonic() * PTS_HZ) % 2**32
        header = _HEADER.pack(_VERSION_2, _MPEG_TS, self._sequence % 2**16, clock, 1)
        self._sequence += bool(payload)
        for group in groups:
            self._socket.sendto(header + payload, group)


class Receiver:
    """Joins at once."""

    def __init__(self, group: Address) -> None:
        self._socket = member = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        member.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        member.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        member.bind(group)
        membership = socket.inet_aton(group[0]) + socket.inet_aton("0.0.0.0")
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        self._closed = False

    def chunks(self) -> Iterator[bytes]:
        with self._socket:
            while (packet := self._socket.recv(2048)) and not self._closed:
                yield packet[_HEADER.size :]

    def close(self) -> None:
        self._closed = True
        with suppress(OSError):  # it is not connected, but its reader wakes all the same
            self._socket.shutdown(socket.SHUT_RD)
