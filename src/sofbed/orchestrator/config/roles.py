"""The keys `sources`, `destinations` and `vms`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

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
_GROUPS = "random", "attached", "each"


class Priced(Section):
    cost: CostOrRange | None = None

    shorthands = ("null",)

    @classmethod
    def _expand(cls, given: Any) -> Any:
        return {} if given is None else given


class RandomNodes(Section):
    random: CountOrRange
    among: Among | None = None


class RandomSources(Priced, RandomNodes):
    pass


class Vm(Priced):
    capacity: Capacity | None = None
    load: ShareOrRange | None = None
    multiple: Cost | None = None
    slots: Annotated[int, field_types.whole(1)] | None = None

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.capacity and self.cost is not None:
            raise ValueError("give a cost, or a capacity to be priced by, not both")
        if self.load is not None and not self.capacity:
            raise field_types.error_at("load", "needs a capacity to be a share of")
        if self.multiple is not None and self.cost is None and not self.capacity:
            raise field_types.error_at("multiple", "needs a cost or a capacity to multiply")
        return self


class _Group(Section):
    random: CountOrRange | None = None
    among: Among | None = None
    attached: Annotated[int, field_types.whole(1, 1_000_000)] | None = None
    each: Annotated[str, field_types.one_of("node", "data-centre")] | None = None


class VmGroup(Vm, _Group):
    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(getattr(self, key) is not None for key in _GROUPS) != 1:
            raise ValueError(f"give one of {', '.join(_GROUPS)}")
        if self.among and not self.random:
            raise field_types.error_at("among", "goes only with random")
        return self


def _is_group(given: Mapping[Any, Any], *keys: str) -> bool:
    """A node may be called "random". Then its value is its own settings, or nothing."""
    own = [given[key] for key in keys if given.get(key) is not None]
    return any(not isinstance(v, Mapping) or "min" in v or "max" in v for v in own)


def _shape_of_sources(given: object) -> Any:
    if not isinstance(given, Mapping):
        return Many[Text]
    return RandomSources if _is_group(given, "random") else dict[Text, Priced]


def _shape_of_vms(given: object) -> Any:
    if not isinstance(given, Mapping):
        return str if given == "all" else Many[Text]
    return VmGroup if _is_group(given, *_GROUPS) else dict[Text, Vm]


Sources = Annotated[
    tuple[str, ...] | dict[str, Priced] | RandomSources,
    field_types.either(_shape_of_sources),
    AS_PLAIN,
]
Destinations = Annotated[
    tuple[str, ...] | RandomNodes,
    field_types.either(lambda given: RandomNodes if isinstance(given, Mapping) else Many[Text]),
    AS_PLAIN,
]
Vms = Annotated[
    str | tuple[str, ...] | dict[str, Vm] | VmGroup, field_types.either(_shape_of_vms), AS_PLAIN
]
