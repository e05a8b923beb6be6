"""Links and LANs as Emulab has them, which both formats describe. Faults raise `ValueError`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sofbed import units
from sofbed.textfile import normalize_unicode
from sofbed.topologies.draft import FIGURES, Draft

Extras = Mapping[str, Any]  # what our own export says beside Emulab's figures
_PARSERS = FIGURES | {"queue": units.bounded(units.parse_time, units.format_time, 0.001, 60)}


class Figures(NamedTuple):
    """Of one direction."""

    kbps: float | None = None
    delay_ms: float = 0.0
    loss: float = 0.0  # a fraction

    def then(self, other: "Figures") -> "Figures":
        loss = self.loss + other.loss - self.loss * other.loss
        delay = self.delay_ms + other.delay_ms
        return Figures(_slowest(self, other), delay, float(f"{loss:.9g}"))

    def worst(self, other: "Figures") -> "Figures":
        return Figures(
            _slowest(self, other), max(self.delay_ms, other.delay_ms), max(self.loss, other.loss)
        )

    def written(self) -> dict[str, str]:
        """As an experiment file has them."""
        stated = {
            "bandwidth": self.kbps and units.format_rate(round(self.kbps * 1000)),
            "delay": self.delay_ms and f"{self.delay_ms:.12g}ms",
            "loss": self.loss and units.format_share(self.loss),
        }
        return {key: text for key, text in stated.items() if text}


def _slowest(*both: Figures) -> float | None:
    return min((own.kbps for own in both if own.kbps), default=None)


@dataclass
class Segment:
    """Each member has a leg up to the segment and one down, with half of the delay and loss."""

    name: str
    members: Sequence[str]
    extras: Extras = field(default_factory=dict)
    up: dict[str, Figures] = field(default_factory=dict)
    down: dict[str, Figures] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.up, self.down = (dict.fromkeys(self.members, Figures()) for _ in range(2))

    def set_legs(self, up: Sequence[str], down: Sequence[str], **figures: Any) -> None:
        for legs, members in (self.up, up), (self.down, down):
            for member in members:
                if member not in legs:
                    raise ValueError("that node is not on this link")
                legs[member] = legs[member]._replace(**figures)

    def set_paths(self, sources: Sequence[str], sinks: Sequence[str], **figures: Any) -> None:
        """The figures are from end to end."""
        if "delay_ms" in figures:
            figures["delay_ms"] /= 2
        if "loss" in figures:
            figures["loss"] /= 1 + math.sqrt(1 - figures["loss"])
        self.set_legs(sources, sinks, **figures)

    def links(self) -> Iterator[tuple[str, str | None, Figures, Figures]]:
        """With both directions. None is the LAN itself."""
        if len(self.members) == 2:
            a, b = self.members
            yield a, b, self.up[a].then(self.down[b]), self.up[b].then(self.down[a])
        else:
            for own in self.members:
                yield own, None, self.up[own].then(Figures()), self.down[own].then(Figures())


def fraction(text: str) -> float:
    if not 0 <= (loss := units.parse_number(text)) <= 1:
        raise ValueError(f'the loss "{text}" is not a fraction from 0 to 1')
    return loss


def drafted(nodes: Mapping[str, tuple[str, Extras]], segments: Sequence[Segment]) -> Draft:
    """`nodes` gives each one's label, by the key that the segments have."""
    draft, uneven, edited, hubs = Draft(), [], [], []
    facing: dict[frozenset[object], tuple[object, object]] = {}
    try:
        for key, (label, extras) in nodes.items():
            draft.add_node(key, name := extras.get("name", label), *extras.get("position", ()))
            if normalize_unicode(name.strip()) == draft.labels[key]:
                draft.labels[key] = normalize_unicode(name)
            draft.data_centres += [key] * bool(extras.get("data_centre"))
        for index, segment in enumerate(segments):
            if len(segment.members) != 2:
                draft.add_node(index, segment.name)
                hubs.append(segment.name)
            for a, b, there, back in segment.links():
                figures, exact = there.worst(back).written(), dict(segment.extras)
                uneven += [segment.name] * (there != back)
                if exact.pop("exported", None) == figures:
                    figures = exact
                elif exact:
                    figures |= {key: exact[key] for key in ("cost", "queue") if key in exact}
                    edited.append(segment.name)
                # A draft would take links that face each other for the two halves of one.
                ends = facing.setdefault(frozenset(pair := (a, index if b is None else b)), pair)
                draft.links.append((*ends, _read(segment.name, figures)))
    except (TypeError, AttributeError, KeyError):
        raise ValueError("what sofbed wrote into it is damaged") from None
    for names, what in (
        (hubs, "LANs become nodes, with a link to each member"),
        (uneven, "links differ by direction, and get the worse figures"),
        (edited, "links were edited after their export, and get the new figures"),
    ):
        draft.note(what, names)
    return draft


def _read(name: str, figures: Mapping[str, object]) -> dict[str, float]:
    try:
        return {key: _PARSERS[key](value) for key, value in figures.items()}
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
