"""The keys `sources`, `destinations` and `vms`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from sofbed import values
from sofbed.values import (
    AS_PLAIN,
    Capacity,
    Cost,
    DrawableCost,
    DrawableCount,
    DrawableShare,
    Many,
    Section,
    Text,
)

Among = Annotated[str, values.one_of("all", "data-centres")]
_GROUPS = "random", "attached", "each"


class Priced(Section):
    cost: DrawableCost | None = None

    shorthands = ("null",)

    @classmethod
    def _expand(cls, given: Any) -> Any:
        return {} if given is None else given


class Drawn(Section):
    random: DrawableCount
    among: Among | None = None


class DrawnSources(Priced, Drawn):
    pass


class Vm(Priced):
    capacity: Capacity | None = None
    load: DrawableShare | None = None
    multiple: Cost | None = None
    slots: Annotated[int, values.whole(1)] | None = None

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.capacity and self.cost is not None:
            raise ValueError("give a cost, or a capacity to be priced by, not both")
        if self.load is not None and not self.capacity:
            raise values.error_at("load", "needs a capacity to be a share of")
        if self.multiple is not None and self.cost is None and not self.capacity:
            raise values.error_at("multiple", "needs a cost or a capacity to multiply")
        return self


class _Group(Section):
    random: DrawableCount | None = None
    among: Among | None = None
    attached: Annotated[int, values.whole(1, 1_000_000)] | None = None
    each: Annotated[str, values.one_of("node", "data-centre")] | None = None


class VmGroup(Vm, _Group):
    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(getattr(self, key) is not None for key in _GROUPS) != 1:
            raise ValueError(f"give one of {', '.join(_GROUPS)}")
        if self.among and not self.random:
            raise values.error_at("among", "goes only with random")
        return self


def _is_group(given: Mapping[Any, Any], *keys: str) -> bool:
    """A node may be called "random". Then its value is its own settings, or nothing."""
    own = [given[key] for key in keys if given.get(key) is not None]
    return any(not isinstance(v, Mapping) or "min" in v or "max" in v for v in own)


def _shape_of_sources(given: object) -> Any:
    if not isinstance(given, Mapping):
        return Many[Text]
    return DrawnSources if _is_group(given, "random") else dict[Text, Priced]


def _shape_of_vms(given: object) -> Any:
    if not isinstance(given, Mapping):
        return str if given == "all" else Many[Text]
    return VmGroup if _is_group(given, *_GROUPS) else dict[Text, Vm]


Sources = Annotated[
    tuple[str, ...] | dict[str, Priced] | DrawnSources, values.either(_shape_of_sources), AS_PLAIN
]
Destinations = Annotated[
    tuple[str, ...] | Drawn,
    values.either(lambda given: Drawn if isinstance(given, Mapping) else Many[Text]),
    AS_PLAIN,
]
Vms = Annotated[
    str | tuple[str, ...] | dict[str, Vm] | VmGroup, values.either(_shape_of_vms), AS_PLAIN
]
