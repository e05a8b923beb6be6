"""The frames whose picture quality is measured."""

import math
from collections import deque
from collections.abc import Sequence

from sofbed.vnfs.stream import Stream

_MOST_SAMPLES = 30
_MOST_BYTES = 30_000_000
_BLACK = b"\x10"


def sampled(frames: int, stream: Stream) -> range:
    """Evenly spread, and out of step with the key frames, which look better than the rest."""
    count = max(3, min(_MOST_SAMPLES, _MOST_BYTES // (stream.width * stream.height)))
    step = math.ceil(frames / count)
    while math.gcd(step, stream.key_frame_every) > 1:
        step += 1
    return range(step // 2, frames, step)


class Sampler:
    """Keeps each wanted frame, or if it never came intact, what stood on the screen in its place.

    To leave such frames out would flatter a damaged stream.
    """

    def __init__(self, wanted: Sequence[int], size: int) -> None:
        self._wanted = deque(wanted)
        self._kept: list[bytes] = []
        self._showing = _BLACK * size

    def show(self, number: int | None, luma: bytes) -> None:
        while number is not None and self._wanted and self._wanted[0] <= number:
            self._kept.append(luma if self._wanted.popleft() == number else self._showing)
        self._showing = luma

    def planes(self) -> list[bytes]:
        return self._kept + [self._showing] * len(self._wanted)
