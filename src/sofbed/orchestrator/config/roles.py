"""The keys `sources`, `destinations` and `vms`."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import model_validator

from sofbed import field_types
from sofbed.field_types import (
    AS_PLAIN,
    Capacity,
    Cost,
    CostOrRange,
    CountOrRange,
    Many,
    Section,
    ShareOrRange,
    Text,
)

Among = Annotated[str, field_types.one_of("all", "data-centres")]
_PLACEMENT_KEYS = ("random", "attached", "each")


class Priced(Section):
    """The settings of a node that may have a setup cost."""

    cost: CostOrRange | None = None

    shorthands = ("null",)

    @classmethod
    def _expand(cls, value: object) -> object:
        return {} if value is None else value


class RandomNodes(Section):
    """A number of nodes that are chosen at random in each repetition."""

    random: CountOrRange
    among: Among | None = None


class RandomSources(Priced, RandomNodes):
    """Sources that are chosen at random, and their setup cost."""


class Vm(Priced):
    """The settings of one VM. Its setup cost is either fixed, or computed from its load."""

    capacity: Capacity | None = None
    load: ShareOrRange | None = None
    multiple: Cost | None = None
    slots: Annotated[int, field_types.whole(1)] | None = None

    @model_validator(mode="after")
    def _check_cost_keys(self) -> Self:
        if self.capacity and self.cost is not None:
            raise ValueError("give a cost, or a capacity to compute the cost from, but not both")
        if self.load is not None and not self.capacity:
            raise field_types.error_at("load", "needs a capacity, because it is a share of that")
        if self.multiple is not None and self.cost is None and not self.capacity:
            raise field_types.error_at("multiple", "needs a cost or a capacity to multiply")
        return self


class _VmPlacement(Section):
    random: CountOrRange | None = None
    among: Among | None = None
    attached: Annotated[int, field_types.whole(1, 1_000_000)] | None = None
    each: Annotated[str, field_types.one_of("node", "data-centre")] | None = None


class VmGroup(Vm, _VmPlacement):
    """VMs that share their settings, and are placed by a rule instead of being listed."""

    @model_validator(mode="after")
    def _check_placement_keys(self) -> Self:
        placements = [key for key in _PLACEMENT_KEYS if getattr(self, key) is not None]
        if len(placements) != 1:
            raise ValueError(f"give one of {', '.join(_PLACEMENT_KEYS)}")
        if self.among and not self.random:
            raise field_types.error_at("among", "can be used only with random")
        return self


def _is_placement_value(value: object) -> bool:
    """Return whether the value under a key such as `random` is a count, a range or a word.

    A node may be named "random". Its value is then a mapping of node settings, or empty.
    """
    if isinstance(value, Mapping):
        return "min" in value or "max" in value
    return value is not None


def _type_of_sources(value: object) -> object:
    if not isinstance(value, Mapping):
        return Many[Text]
    if _is_placement_value(value.get("random")):
        return RandomSources
    return dict[Text, Priced]


def _type_of_destinations(value: object) -> object:
    return RandomNodes if isinstance(value, Mapping) else Many[Text]


def _type_of_vms(value: object) -> object:
    if not isinstance(value, Mapping):
        return str if value == "all" else Many[Text]
    if any(_is_placement_value(value.get(key)) for key in _PLACEMENT_KEYS):
        return VmGroup
    return dict[Text, Vm]


Sources = Annotated[
    tuple[str, ...] | dict[str, Priced] | RandomSources,
    field_types.either(_type_of_sources),
    AS_PLAIN,
]
Destinations = Annotated[
    tuple[str, ...] | RandomNodes, field_types.either(_type_of_destinations), AS_PLAIN
]
# The only value that is a plain string is "all".
Vms = Annotated[
    str | tuple[str, ...] | dict[str, Vm] | VmGroup, field_types.either(_type_of_vms), AS_PLAIN
]
