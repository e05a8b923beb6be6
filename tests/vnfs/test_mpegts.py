"""Splitting a transport stream into frames, and renumbering its packets."""

import io
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed.vnfs.mpegts import (
    PACKET_BYTES,
    PTS_HZ,
    ContinuityCounters,
    FrameSplitter,
    frames,
    tables_in,
)

VIDEO_PID = 0x100  # FFmpeg gives the tables other PIDs


@pytest.fixture(scope="module")
def stream(clip_path):
    return clip_path.read_bytes()


def packets_of(data):
    return [data[start : start + PACKET_BYTES] for start in range(0, len(data), PACKET_BYTES)]


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


@given(st.lists(st.integers(0, 40_000)))
def test_a_stream_is_split_at_the_same_keyframes_however_it_arrives(stream, read_boundaries):
    splitter = FrameSplitter()
    chunks = []
    for start, end in pairwise([0, *sorted(read_boundaries), len(stream)]):
        chunks += splitter.split(stream[start:end])

    assert b"".join(chunk.data for chunk in chunks) == stream
    keyframes = [chunk for chunk in chunks if chunk.key]
    assert [(chunk.pts - keyframes[0].pts) / PTS_HZ for chunk in keyframes] == [0, 0.5, 1]
    assert len({chunk.pts for chunk in chunks}) == 45
    # Each begins with a table, and the first table's PID is below the video's.
    assert all(pid_of(chunk.data) < VIDEO_PID for chunk in keyframes)


def test_a_file_is_read_as_one_chunk_for_each_frame(stream):
    times, chunks = zip(*frames(io.BytesIO(stream)), strict=True)
    assert times == pytest.approx([number / 30 for number in range(45)])
    assert b"".join(chunk.data for chunk in chunks) == stream


def test_the_tables_are_the_packets_that_are_not_media(stream):
    tables = [packet for packet in packets_of(stream) if pid_of(packet) != VIDEO_PID]
    assert packets_of(tables_in(stream)) == tables


def renumbered(counters, values, has_payload=True):
    """Return the continuity counters that packets of one PID have after renumbering."""
    flags = 0x10 if has_payload else 0x20
    data = b"".join(bytes([0x47, 1, 0, flags | value]).ljust(PACKET_BYTES) for value in values)
    packets = packets_of(counters.renumber(data))
    assert all(packet[3] & 0xF0 == flags for packet in packets)
    return [packet[3] & 0x0F for packet in packets]


def test_renumbering_hides_a_change_of_input_but_not_a_lost_packet():
    counters = ContinuityCounters()
    assert renumbered(counters, [13, 14]) == [13, 14]
    counters.change_input()
    assert renumbered(counters, [4, 5, 7]) == [15, 0, 2]
    counters.change_input()
    assert renumbered(counters, [9], has_payload=False) == [2]
