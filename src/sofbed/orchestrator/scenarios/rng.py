"""A random number generator whose results stay the same in every release."""

import math
import random
from collections.abc import Collection, Iterable
from typing import TypeVar

from sofbed.field_types import NumberOrRange, Range

T = TypeVar("T")

_DIGITS_WITHIN_RANGE = 4  # so that rounding leaves even a narrow range 10,000 possible values


class SeededRng:
    """An RNG in which each value depends only on the seed and on that value's labels.

    A value does not depend on which other values were asked for. So changing one setting leaves
    the random values of all other settings as they were. The seed and the labels are part of the
    released behaviour: changing one changes every user's instances.
    """

    def __init__(self, seed: str) -> None:
        self._seed = seed

    def uniform(self, value: NumberOrRange, *labels: str, digits: int) -> float:
        """Return a uniform sample of a range, rounded to `digits`. A number is returned as is."""
        if not isinstance(value, Range):
            return value
        width = value.max - value.min
        if digits > 0 and width > 0:
            digits = max(digits, _DIGITS_WITHIN_RANGE - math.floor(math.log10(width)))
        sample = round(value.min + self._random(*labels) * width, digits)
        return min(max(sample, value.min), value.max)

    def integer_below(self, limit: int, *labels: str) -> int:
        """Return an integer from 0 to `limit - 1`."""
        return int(self._random(*labels) * limit)

    def nodes(
        self, candidates: Collection[str], count: int | Range[int], role: str
    ) -> tuple[str, ...]:
        """Return `count` of the candidates, in their original order.

        The result for a larger count contains the result for a smaller one.
        """
        if isinstance(count, Range):
            count = count.min + self.integer_below(count.max - count.min + 1, "how many", role)
        ranked = sorted(candidates, key=lambda node: self._random(role, node))
        chosen = set(ranked[:count])
        return tuple(node for node in candidates if node in chosen)

    def shuffled(self, items: Iterable[T]) -> list[T]:
        """Return the items in random order. Each item's `str()` is its label."""
        return sorted(items, key=lambda item: self._random("order", str(item)))

    def _random(self, *labels: str) -> float:
        # `random()` is the only method whose results Python promises to keep between versions.
        return random.Random("\0".join((self._seed, *labels))).random()
