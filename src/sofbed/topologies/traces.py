"""Bandwidth traces: how the bandwidth of a link changes over time.

`trace_formats` has the table of file formats, and `trace_text` parses their text.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sofbed.errors import InputError
from sofbed.fileio import sha256_of
from sofbed.textfile import read_text
from sofbed.topologies import trace_text
from sofbed.topologies.rows import LineError

_RATE_DIGITS = -2  # for `round`: a step's rate is a multiple of 100 bit/s
# Equal steps are joined only within a batch of this many. Without a limit, joining the steps of
# a constant trace would never end.
_STEPS_PER_BATCH = 64


@dataclass(frozen=True, eq=False)
class TraceFile:
    """The content of a trace file, as a cumulative curve that repeats after its last time.

    The link can deliver `bits[i]` bits in the first `times[i]` seconds. Between two times, the
    rate is constant.
    """

    path: Path
    sha256: str
    times: NDArray[np.float64]
    bits: NDArray[np.float64]

    def bits_until(self, time: float) -> float:
        """Return how many bits the link can deliver in the first `time` seconds."""
        full_loops, remainder = divmod(time, self.times[-1])
        return float(full_loops * self.bits[-1] + np.interp(remainder, self.times, self.bits))


class TraceStep(NamedTuple):
    """A period in which a link's bandwidth is constant."""

    start: float  # seconds since the link began to follow its trace
    duration: float  # seconds
    rate: float  # bit/s


@dataclass(frozen=True)
class Trace:
    """A trace file, with the settings that say how one link follows it."""

    file: TraceFile
    scale: float  # a factor on every rate
    step: float  # seconds between changes of the link's bandwidth
    start: float  # the time in the file at which the link begins, in seconds

    @property
    def mean(self) -> float:
        """Return the mean rate over the whole file, after scaling, in bit/s."""
        return float(self.scale * self.file.bits[-1] / self.file.times[-1])

    def steps(self, max_rate: float | None) -> Iterator[TraceStep]:
        """Yield, without end, the periods of constant bandwidth that approximate the trace.

        Each has the trace's mean rate over that period, limited to `max_rate` bit/s unless that
        is None. Consecutive steps with the same rate are usually joined into one.
        """
        for batch_start in itertools.count(0, _STEPS_PER_BATCH):
            batch = range(batch_start, batch_start + _STEPS_PER_BATCH)
            groups = itertools.groupby(batch, key=lambda index: self._rate(index, max_rate))
            for rate, group in groups:
                indices = list(group)
                yield TraceStep(
                    start=indices[0] * self.step, duration=len(indices) * self.step, rate=rate
                )

    def _rate(self, step_index: int, max_rate: float | None) -> float:
        bits_at_start = self.file.bits_until(self.start + step_index * self.step)
        bits_at_end = self.file.bits_until(self.start + (step_index + 1) * self.step)
        rate = round(self.scale * (bits_at_end - bits_at_start) / self.step, _RATE_DIGITS)
        return min(rate, max_rate) if max_rate else rate


def read_trace(path: Path) -> TraceFile:
    """Return the trace in a file, or raise `InputError` with the place and the cause."""
    text = read_text(path)
    return _parse_trace(path, text, sha256_of(path))


@lru_cache(maxsize=64)
def _parse_trace(path: Path, text: str, sha256: str) -> TraceFile:
    """Parse a trace once. `TraceFile`s are equal only if identical, so they must be reused."""
    try:
        table = trace_text.parse_table(text)
    except LineError as error:
        raise InputError(f"{path}:{error.line}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    curve = table.trace_format.to_curve(np.array(table.rows, float))
    if curve.bits[-1] == 0:
        raise InputError(f"{path}: the trace's bandwidth is always 0")
    return TraceFile(path=path, sha256=sha256, times=curve.times, bits=curve.bits)
