"""Cuts an MPEG transport stream where frames begin, without holding any of a frame back."""

import itertools
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

PACKET = 188
PTS_HZ = 90_000  # of a time stamp, in a second
_STARTS_A_UNIT = re.compile(rb"[\x40-\x7f\xc0-\xff]")
_MEDIA = b"\0\0\1"  # begins a unit that is no table


class Chunk(NamedTuple):
    at: int  # the newest frame's time stamp; -1 before the first
    key: bool  # it begins a key frame, with the tables before that, so a decoder can start here
    data: bytes  # whole packets


class FrameSplitter:
    def __init__(self) -> None:
        self._at, self._rest = -1, b""

    def cut(self, data: bytes) -> Iterator[Chunk]:
        data = self._rest + data
        whole = len(data) - len(data) % PACKET
        start, key = 0, False
        tables = tables_end = 0  # the last run of them, which goes with what follows it
        for found in _STARTS_A_UNIT.finditer(data[1:whole:PACKET]):
            at = found.start() * PACKET
            packet = data[at : at + PACKET]
            adaptation, unit = _parts(packet)
            if not unit.startswith(_MEDIA):
                tables, tables_end = tables if tables_end == at else at, at + PACKET
            elif len(unit) >= 14 and unit[3] >> 4 == 0xE and unit[7] & 0x80:
                if (end := tables if tables_end == at else at) > start:
                    yield Chunk(self._at, key, data[start:end])
                start, key = end, len(adaptation) > 1 and bool(adaptation[1] & 0x40)
                self._at = max(self._at, _time_stamp(unit[9:14]))
        end = tables if tables_end == whole else whole
        self._rest = data[end:]
        if end > start:
            yield Chunk(self._at, key, data[start:end])


def tables_in(data: bytes) -> bytes:
    starts = (found.start() * PACKET for found in _STARTS_A_UNIT.finditer(data[1::PACKET]))
    packets = (data[at : at + PACKET] for at in starts)
    return b"".join(own for own in packets if not _parts(own)[1].startswith(_MEDIA))


def _parts(packet: bytes) -> tuple[bytes, bytes]:
    """Its adaptation field and its payload."""
    adaptation = packet[4 : 5 + packet[4]] if packet[3] & 0x20 else b""
    return adaptation, packet[4 + len(adaptation) :]


def _time_stamp(field: bytes) -> int:
    bits = int.from_bytes(field, "big")
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


def frames(clip: IO[bytes]) -> Iterator[tuple[float, Chunk]]:
    """Each with its time from the start."""
    cutter, first = FrameSplitter(), None
    pieces = (piece for data in iter(lambda: clip.read(65536), b"") for piece in cutter.cut(data))
    for at, group in itertools.groupby(pieces, lambda piece: piece.at):
        own = list(group)
        first = at if first is None and at >= 0 else first
        due = 0.0 if first is None else (at - first) / PTS_HZ
        yield due, own[0]._replace(data=b"".join(piece.data for piece in own))
