"""Random draws that stay the same in every release."""

import math
import random
from collections.abc import Collection, Iterable
from typing import TypeVar

from sofbed.field_types import NumberOrRange, Range

T = TypeVar("T")


class SeededRng:
    """Each draw has a generator of its own, so changing one setting leaves the others' alone.

    Only `random()` is used, the one method whose results Python promises to keep.
    """

    def __init__(self, seed: str) -> None:
        self._seed = seed

    def figure(self, figure: NumberOrRange, digits: int, *what: str) -> float:
        if not isinstance(figure, Range):
            return figure
        if digits > 0 and figure.max > figure.min:  # a narrow range needs more of them
            digits = max(digits, 4 - math.floor(math.log10(figure.max - figure.min)))
        drawn = figure.min + self._roll(*what) * (figure.max - figure.min)
        return min(max(round(drawn, digits), figure.min), figure.max)

    def below(self, count: int, *what: str) -> int:
        return int(self._roll(*what) * count)

    def nodes(self, among: Collection[str], count: int | Range[int], role: str) -> tuple[str, ...]:
        if isinstance(count, Range):
            count = count.min + self.below(count.max - count.min + 1, "how many", role)
        drawn = set(sorted(among, key=lambda node: self._roll(role, node))[:count])
        return tuple(node for node in among if node in drawn)

    def shuffled(self, items: Iterable[T]) -> list[T]:
        return sorted(items, key=lambda item: self._roll("order", str(item)))

    def _roll(self, *what: str) -> float:
        return random.Random("\0".join((self._seed, *what))).random()
