"""A link's bandwidth over time, from a Mahimahi trace or a table of seconds and Mbit/s."""

import csv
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
from sofbed.textfile import read_text
from sofbed.topologies.rows import LineError, at_line, decimal_point, refuse_error_value

_PACKET_BITS = 8 * 1500
_EXPECTED = "Mahimahi's milliseconds, or rows of seconds and Mbit/s"
_NUMBER = re.compile(r"[-+.,\deE]*\d")
_TIME = re.compile(r"(?i)time|^(t|s|secs?|seconds)$")
_RATE = re.compile(r"(?i)rate|bandwidth|throughput|capacity|bps|bit/s|^bw$")
_OTHER_UNITS = {  # by the number of columns
    columns: re.compile(rf"(?i)(?<![^\W\d_])({names}|[kmg]?i?bytes?|[nµ]s|minutes)(?![^\W\d_])")
    for columns, names in {
        1: r"[kmg]?(bps|bits?|b/s)|secs?|seconds",
        2: r"[kg]?(bps|bits?|b/s)|(?-i:MBps|MB/s)|ms|msecs?|milliseconds",
    }.items()
}


@dataclass(frozen=True, eq=False)
class TraceFile:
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
    file: TraceFile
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


def read_trace(path: Path) -> TraceFile:
    text = read_text(path)
    return _parsed(path, text, hashlib.sha256(path.read_bytes()).hexdigest())


def _cells(line: str) -> list[str]:
    """A comma is a decimal mark where the cells are parted otherwise."""
    line = line.strip()
    if mark := next(
        (own for own in ";\t" if own in line), "," * ('"' in line and '" ' not in line)
    ):
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    elif re.fullmatch(r"\S*[^\s,](\s+[^\s,]\S*)+", line) and not re.match(r"\D.*,", line):
        cells = line.replace('"', "").split()
    else:
        cells = line.split(",")
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [decimal_point(cell) for cell in cells] if mark == ";" else cells


def _columns(heading: str, first: list[str]) -> list[int] | None:
    """Those of the time and the rate, if the heading names one of each."""
    names = _cells(re.sub(r" +(?=[(\[])", "", heading.lstrip("# ")))
    if "#" not in heading and len(names) == len(first) == 2 and _NUMBER.fullmatch(names[1]):
        raise ValueError(f'"{names[0]}" is neither a time nor a heading')
    found = [[n for n, name in enumerate(names) if own.search(name)] for own in (_TIME, _RATE)]
    columns = None
    fits = len(names) == len(first) or ("#" not in heading and re.search("[,;\t]", heading))
    if fits and [*map(len, found)] == [1, 1] and found[0] != found[1]:
        columns = [found[0][0], found[1][0]]
        heading = " ".join(names[n] for n in columns)
    if unit := _OTHER_UNITS[2 if columns else min(len(first), 2)].search(heading):
        raise ValueError(f'the heading says "{unit[0]}", but we read {_EXPECTED}. Convert it')
    return columns


def _rows(text: str) -> list[list[float]]:
    rows: list[list[float]] = []
    heading, columns = (0, ""), None
    for number, line in enumerate(text.splitlines(), 1):
        data, mark, comment = line.partition("#")
        if mark:
            with at_line(number):
                refuse_error_value(mark + comment)
        if not (rows or re.match(r'[\s"]*[-+.]?\d', data)):
            heading = (number, line) if line.strip(",; \t") else heading
            continue
        with at_line(number):
            if not (cells := [data] if data.isdigit() else _cells(data)):
                continue
        if not rows:
            with at_line(heading[0]):
                columns = _columns(heading[1], cells)
        with at_line(number):
            if columns:
                cells = [cells[n] if n < len(cells) else "" for n in columns]
            _check(row := list(map(units.parse_number, cells)), rows[-1] if rows else None)
        rows.append(row)
    return rows


@lru_cache(maxsize=64)
def _parsed(path: Path, text: str, sha256: str) -> TraceFile:
    try:
        rows = _rows(text)
    except LineError as error:
        raise InputError(f"{path}:{error.line}: {error}") from None
    table = np.array(rows, float)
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
    return TraceFile(path, sha256, times, bits)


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
