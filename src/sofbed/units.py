"""Quantities as people type them. Inside sofbed, rates are in bit/s and times in seconds."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.DOTALL)

_PREFIXES = {"": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9"}
# "MBps" and "MB/s" would be bytes, so they are left out, not read as bits.
_RATES = {
    prefix + unit: factor
    for prefix, factor in _PREFIXES.items()
    for unit in ("bps", "bit/s", "bits/s", "b/s", "bit", "b", "")
    if prefix + unit
} | {"mbps": "1e6", "mbit": "1e6", "gbps": "1e9", "gbit": "1e9"}
_TIMES = {
    unit: factor
    for factor, names in (
        ("1e-6", "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s"),
        ("1e-3", "ms msec"),
        ("1", "s sec second seconds"),
        ("60", "min minute minutes"),
        ("3600", "h hour hours"),
    )
    for unit in names.split()
}


def _pointed(value: object) -> str:
    """With a point for a decimal comma."""
    if re.match(r"\s*[-+]?[1-9]\d{0,2},\d{3}(?!\d)", text := str(value)):
        raise ValueError(f'"{text}" is ambiguous. Write a decimal point, and no thousands mark')
    return re.sub(r"\A(\s*[-+]?\d+),(?=\d)", r"\1.", text)


def _parse(value: object, units: dict[str, str], what: str, example: str) -> float:
    match = _QUANTITY.fullmatch(_pointed(value).strip())
    if not match or (match[2] and match[2] not in units):
        raise ValueError(f'"{value}" is not {what}. Write it like {example}')
    if not match[2] and Decimal(match[1]):
        raise ValueError(f'"{value}" needs a unit. Write it like {example}')
    amount = float(Decimal(match[1]) * Decimal(units.get(match[2], 1)))
    if amount < 0 or not math.isfinite(amount):
        raise ValueError(f'"{value}" must be finite and not negative')
    return amount


def parse_rate(value: object) -> float:
    return _parse(value, _RATES, "a bit rate", "1.5Mbps or 800kbps")


def parse_time(value: object) -> float:
    return _parse(value, _TIMES, "a time", "20s or 50ms")


def parse_share(value: object) -> float:
    share = _parse(value, {"%": "0.01"}, "a percentage", "0.5%")
    if share > 1:
        raise ValueError(f'"{value}" is more than 100%')
    return share


def parse_number(value: object) -> float:
    text = _pointed(value)
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise ValueError(f'"{value}" is not a finite number')


def _write(amount: float, factor: str, unit: str) -> str:
    return f"{(Decimal(repr(amount)) / Decimal(factor)).normalize():f}{unit}"


def format_rate(rate: float) -> str:
    return _write(rate, "1e6", "Mbps")


def format_time(seconds: float) -> str:
    return _write(seconds, "1", "s")


def format_approximate_time(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def format_share(share: float) -> str:
    return _write(share, "0.01", "%")


def bounded(
    parse: Callable[[object], float],
    write: Callable[[float], object],
    least: float = 0,
    most: float = math.inf,
) -> Callable[[object], float]:
    def read(value: object) -> float:
        amount = parse(value)
        if amount < least:
            raise ValueError(f'"{value}" must be at least {write(least)}')
        if amount > most:
            raise ValueError(f'"{value}" must be at most {write(most)}')
        return amount

    return read


# A link's figures have the same limits in every kind of file.
parse_cost = bounded(parse_number, "{:g}".format, 0, 1e15)
parse_capacity = bounded(parse_rate, format_rate, 1e3, 1e13)
parse_delay = bounded(parse_time, format_time, 0, 5)
parse_loss = bounded(parse_share, format_share, 0, 0.5)


def parse_bandwidth(value: object) -> float:
    if 0 < (rate := parse_rate(value)) < 1e3:
        raise ValueError(f'"{value}" must be 0, or at least 1kbps')
    return parse_capacity(value) if rate else 0.0
