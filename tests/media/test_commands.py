import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from sofbed.media import commands
from sofbed.media.clip import Clip, probe
from sofbed.media.format import VideoFormat
from sofbed.vnfs import stamp
from tests.video_files import made, pictures

STREAM = VideoFormat(640, 180, 10, 1e6)
BAND = stamp.band_height(180)


@pytest.fixture
def black():
    clip = Clip(STREAM, 10, probe(made("black.mkv", "color=black:d=1")))
    clip.prepare()
    return clip.path.read_bytes()


def last_picture(command, data, stream=STREAM):
    result = pictures(subprocess.check_output(command, input=data), stream.width, stream.height)
    numbers = [stamp.read(luma.tobytes(), stream.width, stream.height) for luma in result]
    assert numbers == list(range(15))
    return result[-1].astype(int)


def test_the_transcoder_sets_size_and_rate(black):
    smaller = replace(STREAM, width=160, height=90, bitrate=300e3)
    command = commands.transcoder(smaller, "veryfast")
    assert last_picture(command, black, smaller).shape == (90, 160)
    rate = 8 * len(subprocess.check_output(command, input=black)) / 1.5
    assert 0.85 * smaller.bitrate < rate < smaller.transport_rate


@pytest.mark.parametrize(
    "text", ["it's 5:00, [a];b=c", "100% %{pts} \\n \\", ' $(x) "é" \' ', "two\nlines", "-y"]
)
def test_any_text_is_drawn_as_typed(black, text):
    command = commands.watermarker(STREAM, text, "top-left", 0.2, 1)
    drawn = last_picture(command, black)
    # FFmpeg draws a file's text with no escapes to get wrong.
    Path("text").write_text(text)
    plain = commands.watermarker(STREAM, "PLAIN", "top-left", 0.2, 1)
    expected = last_picture([word.replace("text=PLAIN", "textfile=text") for word in plain], black)
    assert (drawn[BAND:-BAND] > 200).any()
    assert (drawn == expected).all()


@pytest.mark.parametrize(
    ("position", "spot"), [("top-left", (30, 20)), ("bottom-right", (150, 620))]
)
def test_an_image_is_placed_sized_and_blended(black, position, spot):
    made("logo.png", "color=white:50x50", options=["-frames", "1"])
    image = Path("logo.png").rename("logo %d: it's.png")
    inside = last_picture(commands.watermarker(STREAM, image, position, 0.2, 0.5), black)
    assert inside[spot] == pytest.approx(128, abs=8)
    assert (inside[BAND:-BAND] > 64).sum() == pytest.approx(36 * 36, rel=0.1)


def test_no_watermark_can_cover_the_stamp(black):
    image = made("wide.png", "color=white:2000x100", options=["-frames", "1"])
    seen = last_picture(commands.watermarker(STREAM, image, "center", 0.8, 1), black)
    assert seen[90].min() > 200


def test_the_sound_passes_through_a_chain_untouched():
    def sound(data):
        copy = "ffmpeg", "-v", "error", "-i", "-", "-map", "0:a", "-c", "copy", "-f", "data", "-"
        return subprocess.check_output(copy, input=data)

    stream = replace(STREAM, audio=True)
    clip = Clip(stream, 10, probe(made("tone.mkv", "color=black:d=1", "sine=d=1")))
    clip.prepare()
    data = given = clip.path.read_bytes()
    mark = commands.watermarker(stream, "x", "center", 0.2, 1)
    for command in commands.transcoder(stream, "ultrafast"), mark:
        data = subprocess.check_output(command, input=data)
    assert sound(data) == sound(given) != b""
