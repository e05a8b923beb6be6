"""The key `chain` of an experiment file. `sofbed.media.vnf_kinds` defines each kind's options."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, create_model

from sofbed import field_types
from sofbed.field_types import Many, Section, Text
from sofbed.media.vnf_kinds import VNF_KINDS
from sofbed.media.vnf_kinds.base import VnfKind

LONGEST_CHAIN = 50

if TYPE_CHECKING:
    _FieldPerKind = Section  # a type checker cannot follow a class that is built at run time
else:
    _FieldPerKind = create_model(
        "_FieldPerKind",
        __base__=Section,
        **{key: (kind | None, None) for key, kind in VNF_KINDS.items()},
    )


class Step(_FieldPerKind):
    """One VNF of a chain, such as `{transcode: {bitrate: 1Mbps}}`.

    It has a field for each key of `VNF_KINDS`, and exactly one of them is set.
    """

    shorthands = ("string",)

    @property
    def kind(self) -> str:
        """Return the key of the VNF's kind, such as "transcode"."""
        [key] = self.model_fields_set
        return key

    @property
    def options(self) -> VnfKind:
        """Return the VNF's options, which can build its command."""
        options: VnfKind = getattr(self, self.kind)
        return options

    @classmethod
    def _expand(cls, value: Any) -> Any:
        """Give the default options to a kind that is written with none."""
        if isinstance(value, str):
            return {value: {}}
        if not isinstance(value, Mapping) or len(value) != 1:
            raise ValueError("write one VNF for each item, like {transcode: {bitrate: 1Mbps}}")
        [(key, options)] = value.items()
        return {key: {} if options is None else options}


def _chain_item_type(value: object) -> object:
    """Return the type to validate one item of a chain as.

    A name that is no kind's key is a placeholder. It can be planned, but it cannot be run.
    """
    is_placeholder = isinstance(value, str) and value not in VNF_KINDS
    return Text if is_placeholder else Step


def _dump_chain_item(item: Step | str) -> object:
    return item.model_dump(exclude_none=True) if isinstance(item, Step) else item


def _expand_length(value: object) -> object:
    """Turn a chain that is written as a length, like `3`, into the placeholders f1, f2 and f3."""
    if not isinstance(value, str | Real):
        return value
    text = str(value)
    looks_like_number = text.lstrip("+-")[:1].isdigit()
    if not looks_like_number:
        return value
    if not text.isdecimal() or int(text) > LONGEST_CHAIN:
        raise ValueError(f'"{text}" is not a length from 0 to {LONGEST_CHAIN}')
    return [f"f{number}" for number in range(1, int(text) + 1)]


ChainItem = Annotated[
    Step | str, field_types.either(_chain_item_type), PlainSerializer(_dump_chain_item)
]
Chain = Annotated[Many[ChainItem], BeforeValidator(_expand_length)]
