"""The table of bandwidth trace formats: what a row holds, and how rows become a bandwidth.

To add a format, write a function that checks a row and one that makes the curve, and add a
`TraceFormat` to `TRACE_FORMATS`. `trace_text` splits a file into rows, and chooses the format by
the number of columns.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Row = list[float]  # the numbers on one line

_MAHIMAHI_PACKET_BITS = 8 * 1500
_MAX_RATE_MBPS = 1e5


class Curve(NamedTuple):
    """A cumulative curve: a link can deliver `bits[i]` bits in the first `times[i]` seconds."""

    times: NDArray[np.float64]
    bits: NDArray[np.float64]


class TraceFormat(NamedTuple):
    """A trace file format, in which every row has the same number of columns."""

    description: str  # completes "a trace must be ..."
    column_count: int
    min_rows: int
    wrong_units: re.Pattern[str]  # if a header names one of these, the numbers would be misread
    check_row: Callable[[Row, Row | None], None]  # gets the previous row too; raises `ValueError`
    to_curve: Callable[[NDArray[np.float64]], Curve]  # gets all the rows


def _unit_pattern(units_pattern: str) -> re.Pattern[str]:
    """Return a pattern for these units, and those that no format uses, with no adjacent letter."""
    letter = r"[^\W\d_]"
    never_supported = r"[kmg]?i?bytes?|[nµ]s|minutes"
    return re.compile(rf"(?i)(?<!{letter})({units_pattern}|{never_supported})(?!{letter})")


def _check_mahimahi_row(row: Row, previous_row: Row | None) -> None:
    [time_ms] = row
    if not time_ms.is_integer():
        raise ValueError("the times in a Mahimahi trace must be whole milliseconds")
    if previous_row:
        [previous_time_ms] = previous_row
        if time_ms < previous_time_ms:  # several packets may pass in one millisecond
            raise ValueError("the times must not decrease")


def _mahimahi_curve(rows: NDArray[np.float64]) -> Curve:
    """Let one packet pass for each row, in the millisecond that ends at its time.

    A time of 0 counts as 1. The last row ends the loop.
    """
    [times_ms] = rows.T
    ends_ms, packet_counts = np.unique(np.maximum(times_ms, 1), return_counts=True)
    packets_at_end = packet_counts.cumsum()
    packets_at_start = packets_at_end - packet_counts
    # The curve has one point at the start of each such millisecond, and one at its end.
    points_ms = np.column_stack([ends_ms - 1, ends_ms]).ravel()
    packets = np.column_stack([packets_at_start, packets_at_end]).ravel()
    return Curve(
        times=np.append(0, points_ms) / 1000, bits=np.append(0, packets) * _MAHIMAHI_PACKET_BITS
    )


def _check_rate_table_row(row: Row, previous_row: Row | None) -> None:
    time_s, rate_mbps = row
    if rate_mbps > _MAX_RATE_MBPS:
        raise ValueError(f"the rate {rate_mbps:g} is too high for Mbit/s. Convert the file")
    if previous_row:
        previous_time_s, _ = previous_row
        if time_s <= previous_time_s:
            raise ValueError("the times must increase")


def _rate_table_curve(rows: NDArray[np.float64]) -> Curve:
    """Hold each rate until the next row's time, and the last one as long as the one before it."""
    times_s, rates_mbps = rows.T
    intervals = np.diff(times_s)
    durations = np.append(intervals, intervals[-1])
    bits = durations * rates_mbps * 1e6
    return Curve(times=np.append(0, durations.cumsum()), bits=np.append(0, bits.cumsum()))


MAHIMAHI = TraceFormat(
    description="Mahimahi's milliseconds",
    column_count=1,
    min_rows=1,
    wrong_units=_unit_pattern(r"[kmg]?(bps|bits?|b/s)|secs?|seconds"),
    check_row=_check_mahimahi_row,
    to_curve=_mahimahi_curve,
)
RATE_TABLE = TraceFormat(
    description="rows of seconds and Mbit/s",
    column_count=2,
    min_rows=2,
    wrong_units=_unit_pattern(r"[kg]?(bps|bits?|b/s)|(?-i:MBps|MB/s)|ms|msecs?|milliseconds"),
    check_row=_check_rate_table_row,
    to_curve=_rate_table_curve,
)
TRACE_FORMATS = (MAHIMAHI, RATE_TABLE)

SUPPORTED_FORMATS = ", or ".join(trace_format.description for trace_format in TRACE_FORMATS)
