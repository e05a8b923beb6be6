"""The kinds of value that settings take: how each is read, checked and written back."""

import math
import os
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from sofbed import units
from sofbed.errors import suggestion
from sofbed.textfile import normalize_unicode, resolve_path

T = TypeVar("T")


class Section(BaseModel):
    """A mapping with fixed keys. A key that is left empty takes its default."""

    model_config = ConfigDict(frozen=True)
    shorthands: ClassVar[tuple[str, ...]] = ()  # the JSON types that `_expand` takes

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        given = cls._expand(given)
        if not isinstance(given, Mapping):
            raise ValueError(f"expected keys and their values, from: {', '.join(cls.model_fields)}")
        for key in given:
            if key not in cls.model_fields:
                hint = suggestion(str(key), cls.model_fields)
                if given[key] is None and str(key)[:1].isdigit():
                    hint = " Between braces a comma ends a value, so write a decimal point."
                raise error_at(str(key), f'unknown key "{key}".{hint}')
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def _expand(cls, given: Any) -> Any:
        """Turn a shorthand into the full mapping."""
        return given


def error_at(key: str, cause: str) -> PydanticCustomError:
    """An error about one key of the value being checked."""
    return PydanticCustomError("at_key", "", {"key": key, "error": cause})


def scalar(value: object) -> str:
    if value is None:
        raise ValueError("a value is missing")
    if isinstance(value, Mapping | list | tuple | set):
        raise ValueError("expected a single value. If it holds a colon or a comma, quote it")
    return str(value)


def _text(value: object) -> str:
    text = scalar(value)
    if not text.strip():
        raise ValueError("must not be empty")
    if re.search("[\0\r\ud800-\udfff]", text):
        raise ValueError("holds a carriage return, or a character that is not text")
    return normalize_unicode(text)


def parsed(parse: Callable[[str], object]) -> PlainValidator:
    return PlainValidator(lambda value: parse(scalar(value)))


def quantity(
    parse: Callable[[Any], float], write: Callable[[float], object], least: float, most: float
) -> PlainValidator:
    return parsed(units.bounded(parse, write, least, most))


def _flag(text: str) -> bool:
    if text.lower() not in {"true", "yes", "false", "no"}:
        raise ValueError(f'"{text}" is neither true nor false')
    return text.lower() in {"true", "yes"}


def _whole(text: str) -> int:
    # 1.000 might be a thousand.
    if not re.fullmatch(r"[-+]?\d{1,30}(\.00?|(\.\d+)?[eE]\+?\d\d?)?", text) or (
        (number := Fraction(text)).denominator != 1
    ):
        raise ValueError(f'"{text}" is not a whole number')
    return int(number)


def whole(least: float, most: float = math.inf) -> PlainValidator:
    return quantity(_whole, int, least, most)


def rate(least: float, most: float) -> PlainValidator:
    return quantity(units.parse_rate, units.format_rate, least, most)


def time(least: float, most: float = math.inf) -> PlainValidator:
    return quantity(units.parse_time, units.format_time, least, most)


def share(least: float, most: float) -> PlainValidator:
    return quantity(units.parse_share, units.format_share, least, most)


def one_of(*choices: str) -> PlainValidator:
    def read(value: object) -> str:
        if (word := scalar(value)).lower() not in choices:
            raise ValueError(f'"{word}" is not known.{suggestion(word, choices)}')
        return word.lower()

    read.choices = choices  # type: ignore[attr-defined]  # for the schema
    return PlainValidator(read)


def _resolution(value: object) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,5})\s*[xX\u00d7]\s*(\d{1,5})", scalar(value))):
        raise ValueError(f'"{value}" is not a resolution. Write it like 640x360')
    width, height = int(match[1]), int(match[2])
    if width % 2 or height % 2:
        raise ValueError(f'"{value}" must be even in both directions, as H.264 needs')
    # Any smaller, and the frame stamp's cells would blur into each other.
    if not (128 <= width <= 7680 and 72 <= height <= 4320):
        raise ValueError(f'"{value}" must be between 128x72 and 7680x4320')
    return width, height


def file(value: object, info: ValidationInfo) -> Path:
    folder: Path = info.context or Path()
    _text(value)
    if not os.path.isfile(path := resolve_path(folder, str(value))):  # noqa: PTH113 - Path's may raise
        raise ValueError(f"no file {path}")
    return path


def _listed(given: object) -> object:
    """One item may stand for a list of one."""
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)  # a set's own order changes from run to run
    return [given] if isinstance(given, str | Integral | Mapping) else given


def either(choose: Callable[[object], Any]) -> PlainValidator:
    """Check a value as the type that its shape selects, so that errors speak of that type only."""

    adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)

    def read(given: object, info: ValidationInfo) -> object:
        return adapter(choose(given)).validate_python(given, context=info.context)

    return PlainValidator(read)


AS_RATE = PlainSerializer(units.format_rate)
AS_TIME = PlainSerializer(units.format_time)
AS_SHARE = PlainSerializer(units.format_share)
# No bare built-ins: pydantic reads their signatures, which differ between Pythons.
AS_TEXT = PlainSerializer(lambda value: str(value))
AS_LIST = PlainSerializer(lambda value: list(value))

Flag = Annotated[bool, parsed(_flag)]
Text = Annotated[str, PlainValidator(_text)]
Cost = Annotated[float, parsed(units.parse_cost)]
File = Annotated[Path, PlainValidator(file), AS_TEXT]
Resolution = Annotated[
    tuple[int, int],
    PlainValidator(_resolution),
    PlainSerializer(lambda s: f"{s[0]}x{s[1]}"),
]
Bitrate = Annotated[float, rate(32e3, 1e9), AS_RATE]
Many = Annotated[tuple[T, ...], BeforeValidator(_listed)]
LinkRate = Annotated[float, parsed(units.parse_bandwidth), AS_RATE]
Capacity = Annotated[float, parsed(units.parse_capacity), AS_RATE]


class Range(Section, Generic[T]):
    """A figure to draw uniformly, afresh for each repetition."""

    min: T
    max: T

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:  # type: ignore[operator]
            raise ValueError("min is above max")
        return self


def _fixed_or_drawn(kind: Any) -> tuple[PlainValidator, PlainSerializer]:
    fixed, drawn = TypeAdapter(kind), TypeAdapter(Range[kind])

    def read(given: object) -> object:
        return (drawn if isinstance(given, Mapping) else fixed).validate_python(given)

    def write(value: Any) -> object:
        return (drawn if isinstance(value, Range) else fixed).dump_python(value)

    return PlainValidator(read), PlainSerializer(write)


NumberOrRange = float | Range[float]
_RATE_IN, _RATE_OUT = _fixed_or_drawn(LinkRate)
_COST_IN, _COST_OUT = _fixed_or_drawn(Cost)
RateOrRange = Annotated[NumberOrRange, _RATE_IN, _RATE_OUT]
CostOrRange = Annotated[NumberOrRange, _COST_IN, _COST_OUT]
_SHARE_IN, _SHARE_OUT = _fixed_or_drawn(Annotated[float, share(0, 1), AS_SHARE])
_COUNT_IN, _COUNT_OUT = _fixed_or_drawn(Annotated[int, whole(1)])
_TIME_IN, _TIME_OUT = _fixed_or_drawn(Annotated[float, time(0), AS_TIME])
DrawableTime = Annotated[NumberOrRange, _TIME_IN, _TIME_OUT]
ShareOrRange = Annotated[NumberOrRange, _SHARE_IN, _SHARE_OUT]
CountOrRange = Annotated[int | Range[int], _COUNT_IN, _COUNT_OUT]


def upper_bound(figure: NumberOrRange | Range[int]) -> float:
    return figure.max if isinstance(figure, Range) else figure


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value.model_dump(mode="json", exclude_none=True) if isinstance(value, Section) else value


AS_PLAIN = PlainSerializer(_plain)
