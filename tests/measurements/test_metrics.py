import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed.measurements.metrics import Metrics, measure
from sofbed.measurements.playback import PlaybackLog

FPS, FRAMES = 10, 100


def measured(frames, now=20.0, buffering=(), **stay):
    screen = PlaybackLog()
    screen.extend(now, frames, buffering)
    return measure(screen, FRAMES, FPS, **stay)


def playing(numbers, start=1.0):
    return [(start + number / FPS, number) for number in numbers]


def test_a_perfect_showing():
    assert measured(playing(range(105))) == Metrics(1.1, 0, 0, 10, 0, 0, 0, 10.9, 20, True)


def test_a_first_picture_that_is_held_is_startup_and_not_a_stall():
    metrics = measured([(0.2, 0), (0.5, 0), *playing(range(1, 100), start=2)])
    assert (metrics.startup_s, metrics.stalls) == (2.1, 0)


def test_a_pause_is_a_stall_that_skips_nothing():
    metrics = measured(playing(range(50)) + playing(range(50, 100), start=3))
    assert (metrics.stalls, metrics.rebuffering_s, metrics.skipped_s) == (1, 2.1, 0)


def test_pauses_too_short_to_be_stalls_show_as_lag():
    metrics = measured([(1 + number / 5, number) for number in range(100)], now=30)
    assert (metrics.stalls, metrics.lag_s) == (0, 9.8)


def test_a_pause_that_swallows_the_last_frame_is_a_stall():
    metrics = measured(playing(range(99)) + playing(range(100, 105), start=3))
    assert (metrics.stalls, metrics.rebuffering_s) == (1, 2.1)


def test_redrawn_damaged_and_older_pictures_do_not_end_a_stall():
    noise = [(6 + tick / 10, (49, None, 3)[tick % 3]) for tick in range(20)]
    metrics = measured(playing(range(50)) + noise + playing(range(70, 100)))
    assert (metrics.stalls, metrics.rebuffering_s, metrics.skipped_s) == (1, 2.1, 2)


@pytest.mark.parametrize(("gap", "stalls"), [(0.25, 0), (0.251, 1)])
def test_a_stall_is_a_gap_over_250_ms(gap, stalls):
    assert measured(playing(range(50)) + playing(range(50, 100), 0.9 + gap)).stalls == stalls


@pytest.mark.parametrize(("now", "rebuffering"), [(60, 6), (7.9, 3)])
def test_an_open_stall_counts_until_the_stream_or_the_watching_ends(now, rebuffering):
    metrics = measured(playing(range(40)), now)
    assert (metrics.stalls, metrics.rebuffering_s, metrics.finished) == (1, rebuffering, False)


@pytest.mark.parametrize("frames", [[], [(1, None), (2, None)], [(1, 0), (2, 0)]])
def test_a_picture_that_never_moves_is_never_perfect(frames):
    metrics = measured(frames)
    assert (metrics.startup_s, metrics.vlc_buffering_s) == (None, None)
    assert (metrics.stalls, metrics.rebuffering_s, metrics.finished) == (1, 10, False)


def test_vlcs_buffering_counts_from_startup_to_the_end_of_the_video():
    events = [(0.1, 0), (1.0, 100), (4, 0), (4.5, 50), (5.5, 100), (10.4, 10)]
    assert measured(playing(range(100)), buffering=events).vlc_buffering_s == 2


def test_a_joiner_is_owed_the_video_from_its_request_on():
    metrics = measured(playing(range(43, 100), start=-3), joined_s=4)
    assert (metrics.startup_s, metrics.stalls) == (1.4, 0)
    assert (metrics.played_s, metrics.skipped_s) == (5.7, 0.3)
    assert measured([], joined_s=4).rebuffering_s == 6
    assert measured(playing(range(40, 100), start=-3), joined_s=3.99).skipped_s == 0


@pytest.mark.parametrize(("left_at", "frozen"), [(5, 0), (7, 2.1)])
def test_a_leaver_is_measured_until_it_leaves(left_at, frozen):
    metrics = measured(playing(range(40)), left_at, left=True)
    assert (metrics.played_s, metrics.rebuffering_s, metrics.skipped_s) == (4, frozen, frozen)


@given(st.lists(st.tuples(st.floats(0, 20), st.none() | st.integers(0, 110))))
def test_any_log_gives_consistent_metrics(frames):
    frames.sort(key=lambda frame: frame[0])
    metrics = measured(frames)
    assert metrics.played_s + metrics.skipped_s == pytest.approx(FRAMES / FPS)
    assert 0.25 * metrics.stalls <= metrics.rebuffering_s <= 20
    assert (metrics.stalls == 0) == (metrics.rebuffering_s == 0)
    assert measured([frame for frame in frames for _ in "12"]) == metrics
