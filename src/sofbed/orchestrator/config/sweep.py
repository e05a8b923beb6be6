"""Sweeps: grids of values for any settings, which are named by dotted paths."""

import copy
import itertools
import json
import math
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, PlainValidator, ValidationInfo

from sofbed.field_types import Many, error_at
from sofbed.textfile import resolve_path
from sofbed.topologies.sources import BUILT_IN

MOST_POINTS = 10_000
_FIXED = "algorithms", "repetitions", "retries", "sweep", "online"
_PATHS = "topology", "base", "file", "image", "trace", "command", "run"
Grid = dict[str, list[Any]]


class SweepPoint(NamedTuple):
    grid: int  # from 0
    values: dict[str, Any]

    @property
    def labels(self) -> dict[str, str]:
        return {key: label(value) for key, value in self.values.items()}

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.labels.items())

    @property
    def columns(self) -> dict[str, Any]:
        """What it puts in a row of a table."""
        return {"sweep": self.grid + 1, **self.labels} if self.values else {}

    def applied(self, settings: dict[str, Any]) -> dict[str, Any]:
        """A copy of the settings with this point's values. Raises `ValueError` at a false path."""
        settings = {key: value for key, value in settings.items() if key != "sweep"}
        for key, value in sorted(self.values.items(), key=lambda item: item[0].count(".")):
            settings = _with(settings, key.split("."), value, [])
        return settings


def points(sweep: Sequence[Grid] | None) -> Iterator[SweepPoint]:
    for number, grid in enumerate(sweep or [{}]):
        for chosen in itertools.product(*grid.values()):
            yield SweepPoint(number, dict(zip(grid, chosen, strict=True)))


def label(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {label(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(label, value))}]"
    # A file counts by its name, so that a results folder can be moved.
    return Path(str(value)).name if str(value).startswith("/") else str(value)


def _with(inside: Any, path: list[str], value: object, above: list[str]) -> Any:
    if not path:
        return value
    step, *rest = path
    if above == ["topology"] and isinstance(inside, str):
        inside = {"base": inside}
    if isinstance(inside, list) and step.isdecimal() and int(step) < len(inside):
        inside = copy.copy(inside)
        inside[int(step)] = _with(inside[int(step)], rest, value, [*above, step])
        return inside
    if not isinstance(inside, Mapping | None):
        raise ValueError(f'{".".join(above)} has no part "{step}"')
    inside = dict(inside or {})
    return inside | {step: _with(inside.get(step), rest, value, [*above, step])}


def _grid(given: object, info: ValidationInfo) -> Grid:
    if not isinstance(given, Mapping) or not given:
        raise ValueError("expected settings and their values, like {sources.random: [2, 8]}")
    grid = {}
    for key, listed in given.items():
        key = str(key)
        if (top := key.partition(".")[0]) in _FIXED:
            raise error_at(key, f"{top} cannot be swept")
        listed = listed.tolist() if hasattr(listed, "tolist") else listed
        if not isinstance(listed, list | tuple | range) or not listed or None in listed:
            raise error_at(key, "expected a list of values")
        try:
            own = json.loads(
                json.dumps(list(listed), default=_simple), parse_int=str, parse_float=str
            )
        except TypeError:
            raise error_at(key, "its values must be what a file can hold") from None
        grid[key] = [_anchored(key.rpartition(".")[2], v, info.context or Path()) for v in own]
        if len(set(map(label, grid[key]))) < len(listed):
            raise error_at(key, "a value, or a file's name, is listed twice")
    return grid


def _simple(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else os.fspath(value)  # NumPy's, or a path


def _anchored(key: str, value: Any, folder: Path) -> Any:
    """With absolute paths, as the other settings have."""
    if isinstance(value, dict):
        return {inner: _anchored(inner, item, folder) for inner, item in value.items()}
    if isinstance(value, list):
        return [_anchored("file" if key in _PATHS else key, item, folder) for item in value]
    if key in {"command", "run"} and isinstance(value, str):
        words = [_anchored("file", word, folder) for word in shlex.split(value)]
        if words != shlex.split(value):
            return words if len(words) > 1 else shlex.quote(words[0])
    if key in _PATHS and isinstance(value, str) and value not in BUILT_IN:
        return str(path) if os.path.isfile(path := resolve_path(folder, value)) else value  # noqa: PTH113
    return value


def _bounded(sweep: tuple[Grid, ...]) -> tuple[Grid, ...]:
    count = sum(math.prod(map(len, grid.values())) for grid in sweep)
    if not 1 <= count <= MOST_POINTS:
        raise ValueError(f"it has {count} points, and may have 1 to {MOST_POINTS}")
    return sweep


Sweep = Annotated[Many[Annotated[Grid, PlainValidator(_grid)]], AfterValidator(_bounded)]
