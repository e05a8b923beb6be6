"""The key `chain`."""

import os
import shlex
import unicodedata
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from sofbed import field_types
from sofbed.field_types import (
    AS_SHARE,
    Bitrate,
    File,
    Flag,
    Many,
    Resolution,
    Section,
    Text,
)
from sofbed.media.commands import PRESETS, Position

LONGEST_CHAIN = 50


class Transcode(Section):
    bitrate: Bitrate | None = None
    resolution: Resolution | None = None
    preset: Annotated[str, field_types.one_of(*PRESETS)] = "ultrafast"


class Watermark(Section):
    text: Text | None = None
    image: File | None = None
    position: Annotated[Position, field_types.one_of(*get_args(Position))] = "bottom-right"
    size: Annotated[float, field_types.share(0.02, 0.8), AS_SHARE] = 0.12
    opacity: Annotated[float, field_types.share(0, 1), AS_SHARE] = 0.9

    @model_validator(mode="after")
    def _one_mark(self) -> Self:
        if self.text and self.image:
            raise ValueError("give a text or an image, not both")
        return self


class _Output(Section):
    """What a user's VNF writes, where that differs from what it reads."""

    bitrate: Bitrate | None = None
    resolution: Resolution | None = None


class Filter(_Output):
    graph: Text
    between_stamps: Flag = False

    shorthands = ("string",)

    @classmethod
    def _expand(cls, given: Any) -> Any:
        return {"graph": given} if isinstance(given, str) else given


def _words(given: object, info: ValidationInfo) -> tuple[str, ...]:
    words = shlex.split(given) if isinstance(given, str) else given
    if not isinstance(words, list | tuple) or not words:
        raise ValueError("expected a command, as one line or as a list of words")
    folder: Path = (info.context or Path()).absolute()
    words = [field_types.scalar(word) for word in words]
    if any("\0" in word for word in words):
        raise ValueError("holds a character that is not text")
    # Hosts have no working directory of ours, so a word that names a file becomes its full path.
    named = ([word, unicodedata.normalize("NFD", word)] for word in words)
    files = ([own for own in forms if os.path.isfile(folder / own)] for forms in named)  # noqa: PTH113
    return tuple(
        os.path.normpath(folder / found[0]) if found else word
        for word, found in zip(words, files, strict=True)
    )


class Command(_Output):
    run: Annotated[tuple[str, ...], PlainValidator(_words), field_types.AS_LIST]

    shorthands = ("string", "array")

    @classmethod
    def _expand(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"run": given}


class Step(Section):
    """A VNF that can run, with its options."""

    transcode: Transcode | None = None
    watermark: Watermark | None = None
    filter: Filter | None = None
    command: Command | None = None

    shorthands = ("string",)

    @classmethod
    def _expand(cls, given: Any) -> Any:
        given = {given: None} if isinstance(given, str) else given
        if not isinstance(given, Mapping) or len(given) != 1:
            raise ValueError("write one VNF for each item, like {transcode: {bitrate: 1Mbps}}")
        return {name: {} if options is None else options for name, options in given.items()}


def _shape_of_step(given: object) -> Any:
    # Any other name holds a place in the chain, which is all that planning needs.
    return Text if isinstance(given, str) and given not in Step.model_fields else Step


ChainItem = Annotated[
    Step | str,
    field_types.either(_shape_of_step),
    PlainSerializer(
        lambda item: item.model_dump(exclude_none=True) if isinstance(item, Step) else item
    ),
]


def _by_length(given: object) -> object:
    if not isinstance(given, str | Real) or not str(given).lstrip("+-")[:1].isdigit():
        return given
    if not str(given).isdecimal() or int(str(given)) > LONGEST_CHAIN:
        raise ValueError(f'"{given}" is not a length from 0 to {LONGEST_CHAIN}')
    return [f"f{number}" for number in range(1, int(str(given)) + 1)]


Chain = Annotated[Many[ChainItem], BeforeValidator(_by_length)]
