"""Reads a stream that lies in a file."""

import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from functools import cache
from typing import IO, Any

import ffmpeg

from sofbed.errors import SofbedError, describe_exit
from sofbed.vnfs import stamp

TOO_LOW = "the bitrate is too low for this resolution: the frame numbers do not survive"
_WIDTH, _HEIGHT = 4 * stamp.CELLS, 72


def tied(command: Sequence[str]) -> list[str]:
    """The command, made to end when we do."""
    return ["setpriv", "--pdeathsig", "KILL", *command]


@cache
def rate_mode() -> str:
    """The option's name in this FFmpeg. The new one came with 5.1, and 9 lacks the old."""
    said = subprocess.run(["ffmpeg", "-h", "long"], capture_output=True).stdout
    return "fps_mode" if b"-fps_mode" in said else "vsync"


def rewound(file: IO[bytes]) -> IO[bytes]:
    """For a child process, which knows nothing of Python's buffer."""
    file.flush()
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    return file


def numbers_in(stream: IO[bytes]) -> list[int | None]:
    small = _video().filter("scale", _WIDTH, _HEIGHT, flags="neighbor")
    return [stamp.read(luma, _WIDTH, _HEIGHT) for luma in _planes(small, stream, _WIDTH * _HEIGHT)]


def luma_planes(stream: IO[bytes], indices: Sequence[int], size: int) -> Iterator[bytes]:
    chosen = _video().filter("select", "+".join(f"eq(n,{index})" for index in indices))
    return _planes(chosen.filter("format", "yuv420p").filter("extractplanes", "y"), stream, size)


def outline(stream: IO[bytes]) -> tuple[tuple[int, int], float] | None:
    """The picture's size, and the seconds from its first frame to its last."""
    entries = "-show_entries", "stream=width,height:packet=pts_time", "-select_streams", "v:0"
    command = "ffprobe", "-v", "quiet", "-f", "mpegts", "-of", "json", *entries, "pipe:0"
    done = subprocess.run(tied(command), stdin=rewound(stream), capture_output=True)
    try:
        found = json.loads(done.stdout)
        times = [float(packet["pts_time"]) for packet in found["packets"] if "pts_time" in packet]
        picture = found["streams"][0]
        return (picture["width"], picture["height"]), max(times) - min(times)
    except (ValueError, LookupError):
        return None


def _video() -> Any:
    return ffmpeg.input("pipe:0", format="mpegts").video


def _planes(video: Any, stream: IO[bytes], size: int) -> Iterator[bytes]:
    raw = video.output("pipe:1", format="rawvideo", pix_fmt="gray", **{rate_mode(): "passthrough"})
    with subprocess.Popen(
        tied(raw.compile()),
        stdin=rewound(stream),
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as decoder:
        assert decoder.stdout
        try:
            while plane := decoder.stdout.read(size):
                yield plane
            if (status := decoder.wait()) < 0:  # or the stream would seem to be cut short
                raise SofbedError(f"FFmpeg {describe_exit(status)}, reading the prepared video")
        finally:
            decoder.kill()
