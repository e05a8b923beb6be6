"""Plays a stream through VNFs with no network, to see whether its frame numbers survive."""

import hashlib
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import ffmpeg

from sofbed.errors import InputError
from sofbed.vnfs import stamp

TOO_LOW = "the bitrate is too low for this resolution: the frame numbers do not survive"
_WIDTH, _HEIGHT = 4 * stamp.CELLS, 72


def numbers_after(commands: Sequence[Sequence[str]], stream: IO[bytes]) -> list[int | None]:
    decode = (
        ffmpeg.input("pipe:0", format="mpegts")
        .video.filter("scale", _WIDTH, _HEIGHT, flags="neighbor")
        .output("pipe:1", format="rawvideo", pix_fmt="gray", vsync="passthrough")
        .compile()
    )
    with ExitStack() as running:
        for command in *commands, decode:
            process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *command],
                stdin=stream,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            running.enter_context(process)
            running.callback(process.kill)
            assert process.stdout
            stream = process.stdout
        pictures = iter(lambda: stream.read(_WIDTH * _HEIGHT), b"")
        return [stamp.read(luma, _WIDTH, _HEIGHT) for luma in pictures]


def rehearse(clip: Path, commands: Sequence[Sequence[str]]) -> None:
    """Refuse a chain whose own damage could be taken for loss. A pass is noted beside the clip."""
    passed = clip.with_suffix(f".{hashlib.sha256(repr(commands).encode()).hexdigest()[:16]}.passed")
    if not passed.exists():
        with clip.open("rb") as stream:
            if None in numbers_after(commands, stream):
                raise InputError(TOO_LOW)
        passed.touch()
