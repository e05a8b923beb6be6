"""The keys `events`, `streams`, `adapt` and `domains`."""

from collections.abc import Mapping
from typing import Annotated, Self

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

EventTime = Annotated[float, field_types.time(0), AS_TIME]

# Each kind of event is named by one key, and may have these other keys besides `at`.
_FAULT_OPTIONS = {"link": ("bandwidth", "state"), "vm": ("speed",)}
_FOREST_EVENT_OPTIONS = {
    "join": ("stream",),
    "leave": ("stream",),
    "insert": ("stream", "position"),
    "delete": ("stream",),
    "congested": ("cost",),
    "overloaded": ("cost",),
}
_OPTIONS_BY_KIND = _FAULT_OPTIONS | _FOREST_EVENT_OPTIONS


class Event(Section):
    """One entry of `events`: a fault event or a forest event, as the file states it."""

    at: EventTime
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
        """Return the key that says what happens, such as "link" or "join"."""
        return next(kind for kind in _OPTIONS_BY_KIND if kind in self.model_fields_set)

    @property
    def is_fault(self) -> bool:
        """Return whether the event acts on the testbed. Only adaptation then changes a forest."""
        return self.kind in _FAULT_OPTIONS

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        keys = self.model_fields_set - {"at"}
        if len(keys & _OPTIONS_BY_KIND.keys()) != 1:
            raise ValueError(f"give one of {', '.join(_OPTIONS_BY_KIND)}")
        options = keys - {self.kind}
        allowed_options = _OPTIONS_BY_KIND[self.kind]
        wrong_options = options.difference(allowed_options)
        if wrong_options:
            raise field_types.error_at(min(wrong_options), f"cannot be used with {self.kind}")
        if self.is_fault and len(options) != 1:
            raise field_types.error_at(allowed_options[0], f"give {' or '.join(allowed_options)}")
        return self


class LaterStream(Section):
    """One entry of `streams`. A key that it omits has the same setting as for the first stream."""

    at: EventTime
    sources: Sources | None = None
    destinations: Destinations | None = None
    chain: Chain | None = None


class Adaptation(Section):
    """The timers of `adapt`, in seconds."""

    # How long congestion or overload must last before streams are rerouted.
    after: Annotated[float, field_types.time(0.5, 60), AS_TIME] = 1.0
    # How long the link or VM is then avoided.
    hold: Annotated[float, field_types.time(1), AS_TIME] = 30.0


def _type_of_adapt(value: object) -> object:
    return Adaptation if isinstance(value, Mapping) else Flag


def _type_of_domains(value: object) -> object:
    if isinstance(value, Mapping):
        return dict[Text, Many[Text]]
    if isinstance(value, list | tuple):
        return tuple[Many[Text], ...]
    return Annotated[int, field_types.whole(1, domains.MAX_DOMAINS)]


Adapt = Annotated[bool | Adaptation, field_types.either(_type_of_adapt), AS_PLAIN]
# A number of domains, a list of node lists, or node lists by name.
Domains = Annotated[
    int | tuple[tuple[str, ...], ...] | dict[str, tuple[str, ...]],
    field_types.either(_type_of_domains),
    AS_PLAIN,
]


def named_domains(setting: Domains | None) -> dict[str, tuple[str, ...]]:
    """Return the nodes of each domain by its name, or nothing if the setting lists no nodes.

    Domains in a list are named "1", "2" and so on.
    """
    if isinstance(setting, tuple):
        return {str(number): nodes for number, nodes in enumerate(setting, 1)}
    if isinstance(setting, dict):
        return setting
    return {}
