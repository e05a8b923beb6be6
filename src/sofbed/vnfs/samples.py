"""The frames whose picture quality is measured."""

from collections import deque
from collections.abc import Sequence

_BLACK = b"\x10"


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
