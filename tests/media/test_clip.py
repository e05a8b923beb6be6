import struct
from dataclasses import replace
from pathlib import Path

import pytest

from sofbed import InputError
from sofbed.media.clip import Clip, probe
from sofbed.media.decode import rate_mode
from sofbed.media.format import VideoFormat
from sofbed.vnfs import stamp
from sofbed.vnfs.mpegts import frames
from tests.video_files import made, pictures

STREAM = VideoFormat(320, 180, 30, 500e3)


def prepared(path, length):
    media = probe(path)
    clip = Clip(replace(STREAM, audio=media.audio), length, media)
    clip.prepare()
    return clip


@pytest.mark.parametrize(
    ("name", "sources"),
    [
        ("-odd size.mkv", ["testsrc=s=175x99:r=7:d=3"]),
        ("tall, with sound.mp4", ["testsrc2=s=90x160:r=60:d=3", "sine=r=8000:d=1"]),
        ("short.webm", ["testsrc2=s=64x36:d=0.7", "sine=d=0.7"]),
        ("short.gif", ["testsrc2=s=64x36:d=1"]),
    ],
)
def test_any_file_becomes_numbered_frames_at_a_steady_rate(name, sources):
    clip = prepared(made(name, *sources), 90)
    data = clip.path.read_bytes()
    numbers = [stamp.read(luma.tobytes(), 320, 180) for luma in pictures(data, 320, 180)]
    assert numbers == list(range(105))
    assert probe(clip.path).audio == (len(sources) == 2)
    assert 0.9 * STREAM.bitrate < 8 * len(data) / 3.5 < clip.stream.transport_rate
    with clip.path.open("rb") as file:
        times, pieces = zip(*frames(file), strict=True)
    assert b"".join(piece.data for piece in pieces) == data
    assert list(times) == sorted(times) and times[-1] == pytest.approx(3.5, abs=0.1)


def test_the_cache_follows_a_files_content():
    first = prepared(made("clip.mkv", "color=red:d=1"), 30).path
    stamped = first.stat().st_mtime_ns
    assert prepared(Path("clip.mkv").rename("moved.mkv"), 30).path.stat().st_mtime_ns == stamped
    assert prepared(made("clip.mkv", "color=blue:d=1"), 30).path != first


def shown(path):
    return pictures(prepared(path, 30).path.read_bytes(), 320, 180).astype(int)


def test_a_phones_clip_stands_upright():
    def matrix(a, b, c, d):
        return struct.pack(">9i", a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30)

    # The track's header is patched, since FFmpeg's versions share no option for this.
    path = made("up.mp4", "color=white:s=160x90:d=1")
    before, _, after = path.read_bytes().rpartition(matrix(1, 0, 0, 1))
    path.write_bytes(before + matrix(0, 1, -1, 0) + after)
    row = shown(path)[15, 90]
    assert (row > 128).sum() == pytest.approx(180 * 90 / 160, abs=2)


def test_an_interlaced_clip_has_no_combs():
    lines = (
        "color=s=320x180:r=50:d=1,geq=lum='255*mod(N,2)':cb=128:cr=128,tinterlace=interleave_top"
    )
    middle = shown(made("tv.mkv", lines, options=["-c:v", "ffv1", "-field_order", "tt"]))[
        15, 60:120
    ]
    assert abs(middle[::2] - middle[1::2]).mean() < 20


def test_ten_bits_a_varying_rate_and_cover_art_keep_the_picture_and_its_time():
    ramp = (
        "color=s=64x36:r=50:d=1.2,geq=lum='16+180*T':cb=128:cr=128,select='gt(t,0.5)+not(mod(n,5))'"
    )
    art = "-c:v:1", "png", "-disposition:v:1", "attached_pic", "-map", "0", "-map", "1"
    deep = "-pix_fmt:v:0", "yuv420p10le", "-c:v:0", "libx264", f"-{rate_mode()}", "passthrough"
    luma = shown(made("deep.mp4", ramp, "color=red:d=0.04", options=art + deep))[:30, 90, 160]
    assert luma == pytest.approx([180 * n / 30 * 255 / 219 for n in range(30)], abs=25)


@pytest.mark.parametrize("name", ["cut.mkv", "cut.mp4", "cut.webm"])
@pytest.mark.parametrize("frames", [120, 300], ids=["once", "in a loop"])
def test_a_truncated_file_is_refused(name, frames):
    path = made(name, "testsrc2=s=96x54:d=4", options=["-movflags", "faststart"] * ("mp4" in name))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match="truncated"):
        prepared(path, frames)


def test_sound_alone_is_refused():
    with pytest.raises(InputError, match="holds no picture"):
        probe(made("tune.wav", "sine=d=1"))
