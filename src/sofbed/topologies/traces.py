"""A link's bandwidth over time, from a Mahimahi trace or a table of seconds and Mbit/s."""

import hashlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sofbed import units
from sofbed.errors import InputError
from sofbed.text import read_text

_PACKET_BITS = 8 * 1500
_EXPECTED = "Mahimahi's milliseconds, or rows of seconds and Mbit/s"
_OTHER_UNITS = {  # by the number of columns
    columns: re.compile(rf"(?i)(?<![^\W\d_])({names}|[kmg]?i?bytes?|[nµ]s|minutes)(?![^\W\d_])")
    for columns, names in {
        1: r"[kmg]?(bps|bits?|b/s)|secs?|seconds",
        2: r"[kg]?(bps|bits?|b/s)|(?-i:MBps|MB/s)|ms|msecs?|milliseconds",
    }.items()
}


@dataclass(frozen=True, eq=False)
class Recording:
    """How many bits can have passed by each time. It starts again after the last."""

    path: Path
    sha256: str
    times: NDArray[np.float64]
    bits: NDArray[np.float64]

    def passed(self, time: float) -> float:
        laps, rest = divmod(time, self.times[-1])
        return float(laps * self.bits[-1] + np.interp(rest, self.times, self.bits))


@dataclass(frozen=True)
class Trace:
    file: Recording
    scale: float
    step: float
    start: float

    @property
    def mean(self) -> float:
        return float(self.scale * self.file.bits[-1] / self.file.times[-1])

    def steps(self, most: float | None) -> Iterator[tuple[float, float, float]]:
        """For ever: from when, for how long and at what mean rate, which is at most `most`."""

        def rate(index: int) -> float:
            begin, end = (self.file.passed(self.start + n * self.step) for n in (index, index + 1))
            own = round(self.scale * (end - begin) / self.step, -2)
            return min(own, most or own)

        for first in itertools.count(0, 64):  # in batches, because a trace may never change
            for own, indices in itertools.groupby(range(first, first + 64), rate):
                run = list(indices)
                yield run[0] * self.step, len(run) * self.step, own


def read_trace(path: Path) -> Recording:
    text = read_text(path)
    return _parsed(path, text, hashlib.sha256(path.read_bytes()).hexdigest())


@lru_cache(maxsize=64)
def _parsed(path: Path, text: str, sha256: str) -> Recording:
    rows: list[list[float]] = []
    heading = 0, ""
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("#")[0]
        if not (line := re.sub(r'"(\d+),(\d+)"', r"\1.\2", line).replace('"', "").strip(",; \t")):
            heading = (number, whole) if not rows and "#" in whole else heading
            continue
        if not rows and not re.match(r"[-+.]?\d", line):
            heading = number, whole
            continue
        if ";" in line or re.fullmatch(r"\S*[^\s,]\s+[^\s,]\S*", line):
            line = line.replace(",", ".")  # the cells are parted otherwise, so it is a decimal mark
        try:
            row = [units.parse_number(cell) for cell in re.split(r"\s*[,;]\s*|\s+", line)]
            _check(row, rows[-1] if rows else None)
        except ValueError as error:
            raise InputError(f"{path}:{number}: {error}") from None
        rows.append(row)
    table = np.array(rows, float)
    if rows and (unit := _OTHER_UNITS[len(rows[0])].search(heading[1])):
        cause = f'the heading says "{unit[0]}", but we read {_EXPECTED}. Convert it'
        raise InputError(f"{path}:{heading[0]}: {cause}")
    if rows and table.shape[1] == 1:
        # Each line lets one packet pass in that millisecond, and the last one ends the lap.
        ticks, counts = np.unique(np.maximum(table[:, 0], 1), return_counts=True)
        times = np.r_[0, np.c_[ticks - 1, ticks].ravel()] / 1000
        bits = np.r_[0, np.c_[counts.cumsum() - counts, counts.cumsum()].ravel()] * _PACKET_BITS
    elif len(rows) > 1:
        spans = np.r_[np.diff(table[:, 0]), table[-1, 0] - table[-2, 0]]
        times, bits = np.r_[0, spans.cumsum()], np.r_[0, (spans * table[:, 1] * 1e6).cumsum()]
    else:
        raise InputError(f"{path}: expected {_EXPECTED}")
    if not bits[-1]:
        raise InputError(f"{path}: its bandwidth is always 0")
    return Recording(path, sha256, times, bits)


def _check(row: list[float], previous: list[float] | None) -> None:
    if len(row) > 2 or len(row) != len(previous or row):
        raise ValueError("every line must hold a millisecond, or every line seconds and Mbit/s")
    if min(row) < 0:
        raise ValueError("a number is negative")
    if len(row) == 1 and not row[0].is_integer():
        raise ValueError("Mahimahi's times are whole milliseconds")
    if len(row) == 2 and row[1] > 1e5:
        raise ValueError(f"{row[1]:g} is too high for Mbit/s")
    if previous and (row[0] < previous[0] or (len(row) == 2 and row[0] == previous[0])):
        raise ValueError("the times must rise")
