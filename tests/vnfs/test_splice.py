"""Switching a receiver from one input of a stream to another."""

import math
from typing import NamedTuple

from hypothesis import given
from hypothesis import strategies as st

from sofbed.vnfs.mpegts import PACKET_BYTES, Chunk
from sofbed.vnfs.splice import Splicer

FRAMES = 30
KEYFRAME_INTERVAL = 5
OLD, NEW = 0, 1


class Arrival(NamedTuple):
    input: int  # OLD or NEW
    frame: int | None  # None is the end of the input


def make_chunk(frame, input_index):
    """Return one packet that names its input. The two inputs' continuity counters differ."""
    counter = (frame + 7 * input_index) % 16
    packet = bytes([0x47, 1, 0, 0x10 | counter, input_index]).ljust(PACKET_BYTES)
    return Chunk(pts=frame, key=frame % KEYFRAME_INTERVAL == 0, data=packet)


def continuity_counter(chunk):
    return chunk.data[3] & 0x0F


def input_of(chunk):
    return chunk.data[4]


def splice(arrivals, subscribe_at, timeout_s=99, interval_s=0.001):
    """Return the splicer and its output. The new input is added before `arrivals[subscribe_at]`."""
    output = []
    splicer = Splicer(output.append)
    inputs = {OLD: splicer.add_first_input()}
    for index, arrival in enumerate(arrivals):
        if index == subscribe_at:
            inputs[NEW] = splicer.add_pending_input(timeout_s)
        if arrival.input in inputs:
            chunk = None if arrival.frame is None else make_chunk(arrival.frame, arrival.input)
            splicer.receive(inputs[arrival.input], chunk, now=index * interval_s)
    return splicer, output


@given(st.permutations([OLD, NEW] * FRAMES + [NEW]), st.integers(1, 20))
def test_every_frame_is_output_once_whichever_input_is_ahead(order, subscribe_at):
    remaining = {OLD: iter([*range(FRAMES), None]), NEW: iter([*range(FRAMES), None])}
    arrivals = [Arrival(index, next(remaining[index])) for index in [OLD, *order]]

    splicer, (*chunks, end) = splice(arrivals, subscribe_at)

    assert [chunk.pts for chunk in chunks] == list(range(FRAMES))
    assert end is None
    assert splicer.gaps == 0
    assert [continuity_counter(chunk) for chunk in chunks] == [n % 16 for n in range(FRAMES)]
    inputs = [input_of(chunk) for chunk in chunks]
    assert inputs == sorted(inputs)
    if NEW in inputs:
        assert chunks[inputs.index(NEW)].key


def test_a_dead_old_input_is_given_up_at_the_next_keyframe():
    arrivals = [Arrival(OLD, frame) for frame in range(7)]
    arrivals += [Arrival(NEW, frame) for frame in range(8, FRAMES)]
    splicer, output = splice(arrivals, subscribe_at=7, interval_s=1 / 30)
    assert [chunk.pts for chunk in output] == [*range(7), *range(10, FRAMES)]
    assert splicer.gaps == 1


def test_a_slow_old_input_is_given_up_at_the_timeout():
    arrivals = [Arrival(OLD, 0)]
    for frame in range(10, FRAMES):
        arrivals += [Arrival(OLD, 0), Arrival(NEW, frame)]
    splicer, output = splice(arrivals, subscribe_at=1, timeout_s=0.5, interval_s=0.1)
    assert [chunk.pts for chunk in output if chunk.pts] == list(range(10, FRAMES))
    assert splicer.gaps == 1


def test_a_dropped_old_input_is_ignored_and_counts_as_one_gap():
    output = []
    splicer = Splicer(output.append)
    old = splicer.add_first_input()
    splicer.receive(old, make_chunk(0, OLD), now=1)
    new = splicer.add_pending_input(timeout_s=99)
    assert splicer.silent_s(now=3) == 2

    splicer.drop_old_input()
    assert splicer.silent_s(now=3) == math.inf
    splicer.receive(old, make_chunk(1, OLD), now=3)
    splicer.receive(new, make_chunk(5, NEW), now=3)

    assert [chunk.pts for chunk in output] == [0, 5]
    assert splicer.gaps == 1
