"""Preparing the clip from the kinds of video file that users have."""

import struct
from dataclasses import replace
from pathlib import Path

import pytest

from sofbed import InputError
from sofbed.media.clip import Clip
from sofbed.media.decode import fps_mode_option
from sofbed.media.format import VideoFormat
from sofbed.media.probe import probe_file
from sofbed.orchestrator.pipeline import pipelines_of
from sofbed.vnfs import deliveries, mpegts, stamp
from tests.support import fork
from tests.video_files import create_media, decode_luma

WIDTH = 320
HEIGHT = 180
VIDEO_FORMAT = VideoFormat(WIDTH, HEIGHT, fps=30, bitrate=500e3)


def prepare_clip(path, frame_count):
    video_file = probe_file(path)
    clip = Clip(replace(VIDEO_FORMAT, audio=video_file.has_audio), frame_count, video_file)
    clip.prepare()
    return clip


def prepared_frames(path):
    """Return the luma of each frame of a one-second clip that is made from the file."""
    clip = prepare_clip(path, frame_count=30)
    return decode_luma(clip.path.read_bytes(), WIDTH, HEIGHT).astype(int)


@pytest.mark.parametrize(
    ("name", "sources", "has_audio"),
    [
        ("-odd size.mkv", ["testsrc=s=175x99:r=7:d=3"], False),
        ("tall, with audio.mp4", ["testsrc2=s=90x160:r=60:d=3", "sine=r=8000:d=1"], True),
        ("short.webm", ["testsrc2=s=64x36:d=0.7", "sine=d=0.7"], True),
        ("short.gif", ["testsrc2=s=64x36:d=1"], False),
    ],
)
def test_any_file_becomes_numbered_frames_at_a_constant_rate(name, sources, has_audio):
    clip = prepare_clip(create_media(name, *sources), frame_count=90)
    seconds_with_run_out = 3.5
    data = clip.path.read_bytes()

    frames = decode_luma(data, WIDTH, HEIGHT)
    frame_numbers = [stamp.read(luma.tobytes(), WIDTH, HEIGHT) for luma in frames]
    assert frame_numbers == list(range(105))
    assert probe_file(clip.path).has_audio == has_audio
    bitrate = 8 * len(data) / seconds_with_run_out
    assert 0.9 * VIDEO_FORMAT.bitrate < bitrate < clip.video_format.transport_rate

    with clip.path.open("rb") as file:
        times, chunks = zip(*mpegts.frames(file), strict=True)
    assert b"".join(chunk.data for chunk in chunks) == data
    assert list(times) == sorted(times)
    assert times[-1] == pytest.approx(seconds_with_run_out, abs=0.1)


def test_the_cache_entry_depends_on_the_content_of_a_file_and_not_on_its_name():
    red_file = create_media("clip.mkv", "color=red:d=1")
    red_clip = prepare_clip(red_file, frame_count=30)
    encoded_at = red_clip.path.stat().st_mtime_ns

    renamed_clip = prepare_clip(red_file.rename(Path("moved.mkv")), frame_count=30)
    assert renamed_clip.path.stat().st_mtime_ns == encoded_at
    blue_clip = prepare_clip(create_media("clip.mkv", "color=blue:d=1"), frame_count=30)
    assert blue_clip.path != red_clip.path


def mp4_display_matrix(a, b, c, d):
    """Return the matrix [[a, b], [c, d]] in the fixed-point form of an MP4 track header."""
    return struct.pack(">9i", a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30)


def test_a_rotated_phone_video_is_turned_upright():
    # Patch the track header, because no option for rotation works in every version of FFmpeg.
    identity = mp4_display_matrix(1, 0, 0, 1)
    quarter_turn = mp4_display_matrix(0, 1, -1, 0)
    path = create_media("phone.mp4", "color=white:s=160x90:d=1")
    before, _, after = path.read_bytes().rpartition(identity)
    path.write_bytes(before + quarter_turn + after)

    middle_row = prepared_frames(path)[15, HEIGHT // 2]
    white_width = (middle_row > 128).sum()
    assert white_width == pytest.approx(HEIGHT * 90 / 160, abs=2)


def test_interlaced_video_is_deinterlaced():
    black_and_white_fields = (
        "color=s=320x180:r=50:d=1,geq=lum='255*mod(N,2)':cb=128:cr=128,tinterlace=interleave_top"
    )
    path = create_media(
        "tv.mkv", black_and_white_fields, options=["-c:v", "ffv1", "-field_order", "tt"]
    )
    middle_rows = prepared_frames(path)[15, 60:120]
    assert abs(middle_rows[::2] - middle_rows[1::2]).mean() < 20


def test_10_bit_video_with_a_variable_rate_and_cover_art_keeps_its_brightness_and_timing():
    # The luma rises by 180 each second. Four of every five frames are missing in the first 0.5 s.
    fade_in = (
        "color=s=64x36:r=50:d=1.2,geq=lum='16+180*T':cb=128:cr=128,select='gt(t,0.5)+not(mod(n,5))'"
    )
    options = ["-c:v:1", "png", "-disposition:v:1", "attached_pic", "-map", "0", "-map", "1"]
    options += ["-pix_fmt:v:0", "yuv420p10le", "-c:v:0", "libx264"]
    options += [f"-{fps_mode_option()}", "passthrough"]
    path = create_media("10-bit.mp4", fade_in, "color=red:d=0.04", options=options)

    centre_luma = prepared_frames(path)[:30, HEIGHT // 2, WIDTH // 2]
    to_full_range = 255 / 219
    expected = [180 * number / 30 * to_full_range for number in range(30)]
    assert centre_luma == pytest.approx(expected, abs=25)


@pytest.mark.parametrize(
    ("name", "options"),
    [("cut.mkv", []), ("cut.mp4", ["-movflags", "faststart"]), ("cut.webm", [])],
)
@pytest.mark.parametrize("frame_count", [120, 300], ids=["once", "in a loop"])
def test_a_truncated_file_is_rejected(name, options, frame_count):
    path = create_media(name, "testsrc2=s=96x54:d=4", options=options)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 3])
    with pytest.raises(InputError, match=r"is truncated|may be truncated"):
        prepare_clip(path, frame_count)


def test_an_audio_file_is_rejected():
    with pytest.raises(InputError, match="has no video track"):
        probe_file(create_media("tune.wav", "sine=d=1"))


@pytest.mark.parametrize("name", deliveries.names())
@pytest.mark.parametrize(("signals_end", "run_out_s"), [(True, 0.5), (False, 3.5)])
def test_the_run_out_outlasts_the_players_buffer_unless_the_delivery_signals_the_end(
    monkeypatch, name, signals_end, run_out_s
):
    delivery = replace(deliveries.get(name), signals_end=signals_end)
    monkeypatch.setattr(deliveries, "get", lambda name: delivery)
    [pipeline] = pipelines_of(fork(delivery=name, player={"buffer": "2s"})).values()
    assert pipeline.clip.run_out_s == run_out_s
