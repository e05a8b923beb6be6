"""Cutting a transport stream into frames, and moving from one feed of it to another."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed.media.clip import Clip
from sofbed.media.format import VideoFormat
from sofbed.vnfs.mpegts import PACKET, PTS_HZ, Chunk, FrameSplitter
from sofbed.vnfs.splice import Splicer

FRAMES, KEY_EVERY = 30, 5


@pytest.fixture(scope="module")
def data():
    (clip := Clip(VideoFormat(128, 72, 30, 200e3), 30)).prepare()
    return clip.path.read_bytes()


@given(st.lists(st.integers(0, 40_000)))
def test_however_it_arrives_a_stream_is_cut_at_the_same_key_frames(data, places):
    cutter, places = FrameSplitter(), [0, *sorted(places), len(data)]
    chunks = (data[a:b] for a, b in pairwise(places))
    pieces = [piece for chunk in chunks for piece in cutter.cut(chunk)]
    assert b"".join(piece.data for piece in pieces) == data
    keys = [piece for piece in pieces if piece.key]
    assert [(piece.at - keys[0].at) / PTS_HZ for piece in keys] == [0, 0.5, 1]
    assert len({piece.at for piece in pieces}) == 45
    # Each begins with the tables, whose packet ids are below the picture's.
    assert all(int.from_bytes(piece.data[1:3]) & 0x1FFF < 0x100 for piece in keys)


def frame(number, feed):
    """One packet, whose continuity counter differs between the feeds."""
    header = bytes([0x47, 1, 0, 0x10 | (number + 7 * feed) % 16, feed])
    return Chunk(number, number % KEY_EVERY == 0, header.ljust(PACKET))


def spliced(arrivals, ordered_at, patience_s=99, gap_s=0.001):
    """`arrivals` are (feed, frame), with None for the end. Feed 1 is ordered before one of them."""
    passed = []
    splicer = Splicer(passed.append)
    feeds = [splicer.add(True)]
    for index, (feed, number) in enumerate(arrivals):
        if index == ordered_at:
            feeds.append(splicer.add(False, patience_s))
        if feed < len(feeds):
            piece = None if number is None else frame(number, feed)
            splicer.take(feeds[feed], piece, index * gap_s)
    return splicer, passed


@given(st.permutations([0, 1] * FRAMES + [1]), st.integers(1, 20))
def test_whichever_feed_is_ahead_every_frame_passes_once(order, ordered_at):
    numbers = [iter([*range(FRAMES), None]) for _ in range(2)]
    arrivals = [(feed, next(numbers[feed])) for feed in (0, *order)]
    splicer, (*passed, end) = spliced(arrivals, ordered_at)
    assert ([piece.at for piece in passed], end, splicer.gaps) == (list(range(FRAMES)), None, 0)
    assert [piece.data[3] & 15 for piece in passed] == [number % 16 for number in range(FRAMES)]
    feeds = [piece.data[4] for piece in passed]
    assert feeds == sorted(feeds) and (1 not in feeds or passed[feeds.index(1)].key)


def test_an_old_feed_that_has_died_is_given_up_at_the_next_key_frame():
    arrivals = [(0, n) for n in range(7)] + [(1, n) for n in range(8, FRAMES)]
    splicer, passed = spliced(arrivals, 7, gap_s=1 / 30)
    assert [piece.at for piece in passed] == [*range(7), *range(10, FRAMES)]
    assert splicer.gaps == 1


def test_an_old_feed_that_crawls_is_given_up_when_patience_ends():
    crawling = [own for n in range(10, FRAMES) for own in [(0, 0), (1, n)]]
    splicer, passed = spliced([(0, 0), *crawling], 1, patience_s=0.5, gap_s=0.1)
    assert [piece.at for piece in passed if piece.at] == list(range(10, FRAMES))
    assert splicer.gaps == 1
