from dataclasses import replace
from pathlib import Path

import pytest

from sofbed import InputError
from sofbed.vnfs import stamp
from sofbed.vnfs.clip import Clip, probe
from sofbed.vnfs.pieces import frames
from sofbed.vnfs.stream import Stream
from tests.media import made, pictures

STREAM = Stream(320, 180, 30, 500e3)


def prepared(path, length):
    media = probe(path)
    clip = Clip(replace(STREAM, sound=media.sound), length, media)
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
    assert probe(clip.path).sound == (len(sources) == 2)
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


def test_a_truncated_file_is_refused():
    path = made("cut.mkv", "testsrc2=d=4")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match="may be truncated"):
        prepared(path, 120)


def test_sound_alone_is_refused():
    with pytest.raises(InputError, match="holds no picture"):
        probe(made("tune.wav", "sine=d=1"))
