"""The keys `events`, `streams`, `adapt` and `domains`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from sofbed import field_types
from sofbed.field_types import (
    AS_PLAIN,
    AS_SHARE,
    AS_TIME,
    Cost,
    Flag,
    LinkRate,
    Many,
    Section,
    Text,
)
from sofbed.forest.distributed import domains
from sofbed.orchestrator.config.chain import Chain, ChainItem
from sofbed.orchestrator.config.roles import Destinations, Sources

Moment = Annotated[float, field_types.time(0), AS_TIME]
# What an event can be, and the keys that go with each.
_FAULTS = {"link": ("bandwidth", "state"), "vm": ("speed",)}
_ADJUSTMENTS = {
    "join": ("stream",),
    "leave": ("stream",),
    "insert": ("stream", "position"),
    "delete": ("stream",),
    "congested": ("cost",),
    "overloaded": ("cost",),
}
_KINDS = _FAULTS | _ADJUSTMENTS


class Event(Section):
    at: Moment
    link: Many[Text] | None = None
    bandwidth: LinkRate | None = None
    state: Annotated[str, field_types.one_of("down", "up")] | None = None
    vm: Text | None = None
    speed: Annotated[float, field_types.share(0, 1), AS_SHARE] | None = None
    join: Destinations | None = None
    leave: Destinations | None = None
    insert: ChainItem | None = None
    position: Annotated[int, field_types.whole(1)] | None = None
    delete: Text | None = None
    congested: Many[Text] | None = None
    overloaded: Text | None = None
    cost: Cost | None = None
    stream: Annotated[int, field_types.whole(1)] | None = None

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if kind in self.model_fields_set)

    @property
    def is_fault(self) -> bool:
        """Whether it happens to the testbed, and leaves the forest to whoever watches."""
        return self.kind in _FAULTS

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = self.model_fields_set - {"at"}
        if len(given & _KINDS.keys()) != 1:
            raise ValueError(f"give one of {', '.join(_KINDS)}")
        own = _KINDS[self.kind]
        for key in sorted(given - {self.kind, *own}):
            raise field_types.error_at(key, f"does not go with {self.kind}")
        if self.is_fault and len(given) != 2:
            raise field_types.error_at(own[0], f"give {' or '.join(own)}")
        return self


class LaterStream(Section):
    """What it leaves out is as for the first stream."""

    at: Moment
    sources: Sources | None = None
    destinations: Destinations | None = None
    chain: Chain | None = None


class Adaptation(Section):
    after: Annotated[float, field_types.time(0.5, 60), AS_TIME] = 1.0
    hold: Annotated[float, field_types.time(1), AS_TIME] = 30.0


def _shape_of_domains(given: object) -> Any:
    if isinstance(given, Mapping):
        return dict[Text, Many[Text]]
    if isinstance(given, list | tuple):
        return tuple[Many[Text], ...]
    return Annotated[int, field_types.whole(1, domains.MAX_DOMAINS)]


Adapt = Annotated[
    bool | Adaptation,
    field_types.either(lambda given: Adaptation if isinstance(given, Mapping) else Flag),
    AS_PLAIN,
]
Domains = Annotated[
    int | tuple[tuple[str, ...], ...] | dict[str, tuple[str, ...]],
    field_types.either(_shape_of_domains),
    AS_PLAIN,
]


def named_domains(given: Domains | None) -> dict[str, tuple[str, ...]]:
    """Those that list their nodes."""
    if isinstance(given, tuple):
        return {str(number): nodes for number, nodes in enumerate(given, 1)}
    return given if isinstance(given, dict) else {}
