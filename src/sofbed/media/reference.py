"""Plays the clip through the chain with no network.

That shows what a VNF's own faults are, before they could be taken for the network's, and gives the
pictures that viewers' are compared with.
"""

import hashlib
import os
import subprocess
import time
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import dropwhile, pairwise, takewhile
from pathlib import Path
from typing import IO

from sofbed.errors import InputError, describe_exit
from sofbed.media import cache, decode
from sofbed.media.clip import Clip
from sofbed.media.commands import VnfCommand
from sofbed.media.samples import sampled_frames
from sofbed.vnfs.mpegts import PTS_HZ, frames

_LONGEST_GAP_S = 0.15  # between the frames that a VNF keeps; well under a stall
_RUINED = (
    "it ruins the frame stamp, which is the bands at the top and bottom of the picture. Leave them "
    "as they are, or raise the bitrate. A filter can do so with between_stamps: true"
)
_OFF_THE_TIMELINE = (
    "in a forest that changes, it must keep its input's time stamps and mark its key frames. "
    "FFmpeg does so with -copyts -mpegts_copyts 1"
)
_rehearsed: set[Path] = set()


class ChainError(InputError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def reference_path(clip: Clip, functions: Sequence[VnfCommand]) -> Path:
    result = functions[-1].result if functions else clip.stream
    recipe = repr((functions, sampled_frames(clip.frames, result))).encode()
    return clip.path.with_suffix(f".{hashlib.sha256(recipe).hexdigest()[:16]}.gray")


def rehearse(clip: Clip, functions: Sequence[VnfCommand]) -> None:
    """Leave the sampled frames' luma planes at `reference_path`, unless they are there."""
    path = reference_path(clip, functions)
    # A user's VNF may read files that we know nothing of, so each run rehearses it afresh.
    if path.exists() and (path in _rehearsed or not any(own.users for own in functions)):
        return
    with ExitStack() as files:
        stream: IO[bytes] = files.enter_context(clip.path.open("rb"))
        numbers, result = list(range(clip.frames)), clip.stream
        for index, function in enumerate(functions):
            given, stream = stream, files.enter_context(cache.scratch())
            try:
                _run(function, given, stream, clip.seconds + clip.run_out)
                numbers, result = _checked(function, stream, clip), function.result
            except ValueError as error:
                raise ChainError(index, str(error)) from None
            given.close()
        places = [max(0, bisect_right(numbers, n) - 1) for n in sampled_frames(clip.frames, result)]
        distinct = sorted(set(places))
        planes = decode.luma_planes(stream, distinct, result.width * result.height)
        by_place = dict(zip(distinct, planes, strict=True))
        with cache.drafting(path) as draft:
            draft.writelines(by_place[place] for place in places)
    _rehearsed.add(path)


def require_timeline(clip: Clip, functions: Sequence[VnfCommand]) -> None:
    """Refuse a command that could not be started in mid-stream, or spliced with another."""
    with clip.path.open("rb") as whole:
        early = [piece for due, piece in takewhile(lambda own: own[0] < 2, frames(whole)) if due]
    pieces = list(dropwhile(lambda piece: not piece.key, early))
    for index, function in enumerate(functions):
        if not function.users:
            continue
        with ExitStack() as files:
            stream = files.enter_context(cache.scratch())
            stream.writelines(piece.data for piece in pieces)
            try:
                for own in functions[: index + 1]:
                    given, stream = stream, files.enter_context(cache.scratch())
                    _run(own, given, stream, clip.seconds)
            except ValueError as error:
                raise ChainError(index, f"when started in mid-stream, {error}") from None
            stream.seek(0)
            keys = [own.at for _, own in frames(stream) if own.key]
        if not keys or abs(keys[0] - pieces[0].at) > PTS_HZ / clip.stream.fps / 2:
            raise ChainError(index, _OFF_THE_TIMELINE)


def _run(function: VnfCommand, given: IO[bytes], output: IO[bytes], seconds: float) -> None:
    deadline = time.monotonic() + 60 + 20 * seconds
    most_bytes = 1.1 * function.result.transport_rate / 8 * (seconds + 0.5)
    with (
        cache.scratch() as log,
        subprocess.Popen(
            decode.tied(function.command),
            stdin=decode.rewound(given),
            stdout=output,
            stderr=log,
        ) as process,
    ):
        try:
            while process.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.1)
                if os.fstat(output.fileno()).st_size > most_bytes:
                    rate = f"{function.result.bitrate / 1e6:g}Mbps"
                    raise ValueError(f"it writes more than {rate}. State its `bitrate`")
                if time.monotonic() > deadline:
                    raise ValueError("it is far too slow, or does not end when its input does")
        finally:
            process.kill()
        if process.returncode:
            log.seek(0)
            lines = log.read().decode(errors="replace").strip().splitlines()
            said = " / ".join(lines[-4:]) or "it said nothing"
            raise ValueError(f"it {describe_exit(process.returncode)}: {said:.400}")


def _checked(function: VnfCommand, output: IO[bytes], clip: Clip) -> list[int]:
    """The number of each frame of the output."""
    result = function.result
    if not (found := decode.outline(output)):
        raise ValueError("its standard output is not an MPEG transport stream with a picture")
    size, seconds = found
    if size != (result.width, result.height):
        raise ValueError("its pictures are {}x{}. State that as its `resolution`".format(*size))
    read = decode.numbers_in(output)
    numbers = [number for number in read if number is not None]
    if len(numbers) < len(read):
        raise ValueError(_RUINED if function.users else decode.TOO_LOW)
    steps = [b - a for a, b in pairwise([0, *(min(n, clip.frames) for n in numbers), clip.frames])]
    if min(steps) < 0 or max(steps) > max(1, _LONGEST_GAP_S * result.fps):
        raise ValueError("it drops or reorders so many frames that viewers would seem to stall")
    if abs(seconds - (numbers[-1] - numbers[0]) / result.fps) > _LONGEST_GAP_S:
        raise ValueError("it changes the video's speed, so that viewers would seem to stall")
    return numbers
