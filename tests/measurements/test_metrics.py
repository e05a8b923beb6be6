"""Each metric of a viewer, computed from a made-up playback log."""

from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed.measurements.analysis import PlaybackAnalysis
from sofbed.measurements.metrics import measure
from sofbed.measurements.result import QualityScores, ViewerRecord
from tests.measurements.results import FPS, FRAMES, playback, shown_on_time


def metrics_of(frames, watched_s=20.0, buffering=(), stall_threshold_s=0.25, **viewer_fields):
    viewer = ViewerRecord("d", "d", playback(frames, watched_s, buffering), **viewer_fields)
    return SimpleNamespace(**measure(PlaybackAnalysis(viewer, FRAMES, FPS, stall_threshold_s)))


def joiner_metrics(frames, joined_at_media_s):
    return metrics_of(frames, is_joiner=True, joined_at_media_s=joined_at_media_s)


def test_perfect_playback():
    quality = QualityScores(ssim=1.0, psnr_db=100.0)
    metrics = metrics_of(shown_on_time(range(105)), source_start_s=0.2, quality=quality)
    assert vars(metrics) == {
        "startup_s": 1.1,
        "stalls": 0,
        "rebuffering_s": 0,
        "played_s": 10,
        "skipped_s": 0,
        "vlc_buffering_s": 0,
        "lag_s": 0,
        "last_frame_s": 10.9,
        "watched_s": 20,
        "finished": True,
        "delay_s": 0.8,
        "ssim": 1,
        "psnr_db": 100,
        "vmaf": None,
    }


def test_a_first_frame_that_is_held_is_startup_and_not_a_stall():
    metrics = metrics_of([(0.2, 0), (0.5, 0), *shown_on_time(range(1, 100), start_s=2)])
    assert (metrics.startup_s, metrics.stalls) == (2.1, 0)


def test_a_pause_is_a_stall_that_skips_nothing():
    metrics = metrics_of(shown_on_time(range(50)) + shown_on_time(range(50, 100), start_s=3))
    assert (metrics.stalls, metrics.rebuffering_s, metrics.skipped_s) == (1, 2.1, 0)


def test_pauses_too_short_to_be_stalls_show_as_lag():
    metrics = metrics_of([(1 + number / 5, number) for number in range(100)], watched_s=30)
    assert (metrics.stalls, metrics.lag_s) == (0, 9.8)


def test_a_pause_that_loses_the_last_frame_is_a_stall():
    metrics = metrics_of(shown_on_time(range(99)) + shown_on_time(range(100, 105), start_s=3))
    assert (metrics.stalls, metrics.rebuffering_s) == (1, 2.1)


def test_redrawn_damaged_and_older_frames_do_not_end_a_stall():
    not_new = [(6 + tick / 10, (49, None, 3)[tick % 3]) for tick in range(20)]
    metrics = metrics_of(shown_on_time(range(50)) + not_new + shown_on_time(range(70, 100)))
    assert (metrics.stalls, metrics.rebuffering_s, metrics.skipped_s) == (1, 2.1, 2)


@pytest.mark.parametrize(
    ("threshold_s", "gap_s", "stalls"), [(0.25, 0.25, 0), (0.25, 0.251, 1), (1, 1, 0), (1, 1.01, 1)]
)
def test_a_stall_is_a_gap_longer_than_the_threshold(threshold_s, gap_s, stalls):
    frames = shown_on_time(range(50)) + shown_on_time(range(50, 100), start_s=0.9 + gap_s)
    assert metrics_of(frames, stall_threshold_s=threshold_s).stalls == stalls


@pytest.mark.parametrize(("watched_s", "rebuffering_s"), [(60, 6), (7.9, 3)])
def test_an_open_stall_counts_until_the_stream_or_the_watching_ends(watched_s, rebuffering_s):
    metrics = metrics_of(shown_on_time(range(40)), watched_s)
    assert (metrics.stalls, metrics.rebuffering_s, metrics.finished) == (1, rebuffering_s, False)


@pytest.mark.parametrize("frames", [[], [(1, None), (2, None)], [(1, 0), (2, 0)]])
def test_a_video_that_never_starts_is_one_stall_of_its_whole_length(frames):
    metrics = metrics_of(frames)
    assert (metrics.startup_s, metrics.vlc_buffering_s, metrics.delay_s) == (None, None, None)
    assert (metrics.stalls, metrics.rebuffering_s, metrics.finished) == (1, 10, False)


def test_vlc_buffering_counts_from_startup_to_the_end_of_the_video():
    events = [(0.1, 0), (1.0, 100), (4, 0), (4.5, 50), (5.5, 100), (10.4, 10)]
    assert metrics_of(shown_on_time(range(100)), buffering=events).vlc_buffering_s == 2


def test_a_joiner_is_measured_on_the_video_from_its_request_on():
    metrics = joiner_metrics(shown_on_time(range(43, 100), start_s=-3), joined_at_media_s=4)
    assert (metrics.startup_s, metrics.stalls) == (1.4, 0)
    assert (metrics.played_s, metrics.skipped_s) == (5.7, 0.3)
    assert joiner_metrics([], joined_at_media_s=4).rebuffering_s == 6
    from_the_keyframe = shown_on_time(range(40, 100), start_s=-3)
    assert joiner_metrics(from_the_keyframe, joined_at_media_s=3.99).skipped_s == 0


@pytest.mark.parametrize(("left_s", "frozen_s"), [(5, 0), (7, 2.1)])
def test_a_viewer_that_leaves_is_measured_until_it_does(left_s, frozen_s):
    metrics = metrics_of(shown_on_time(range(40)), watched_s=left_s, left_s=left_s)
    assert (metrics.played_s, metrics.rebuffering_s, metrics.skipped_s) == (4, frozen_s, frozen_s)


ANY_FRAMES = st.lists(st.tuples(st.floats(0, 20), st.none() | st.integers(0, 110))).map(
    lambda frames: sorted(frames, key=lambda frame: frame[0])
)


@given(ANY_FRAMES)
def test_any_log_gives_consistent_metrics(frames):
    metrics = metrics_of(frames)
    assert metrics.played_s + metrics.skipped_s == pytest.approx(FRAMES / FPS)
    assert 0.25 * metrics.stalls <= metrics.rebuffering_s <= 20
    assert (metrics.stalls == 0) == (metrics.rebuffering_s == 0)
    each_frame_twice = [frame for frame in frames for _ in range(2)]
    assert metrics_of(each_frame_twice) == metrics


@given(ANY_FRAMES, st.floats(0.25, 5))
def test_a_longer_threshold_never_finds_more_stalls(frames, threshold_s):
    default = metrics_of(frames)
    longer = metrics_of(frames, stall_threshold_s=threshold_s)
    assert longer.stalls <= default.stalls
    assert longer.rebuffering_s <= default.rebuffering_s
    assert (longer.startup_s, longer.played_s) == (default.startup_s, default.played_s)
