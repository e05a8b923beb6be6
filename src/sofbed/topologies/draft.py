"""A network as a file gives it, and the tidying that every format shares."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

from sofbed import units
from sofbed.textfile import confusable_pairs, normalize_unicode
from sofbed.topologies.network import MAX_NODES, Link, Network, Pair, Position

FIGURES = {
    "cost": units.parse_cost,
    "capacity": units.parse_capacity,
    "bandwidth": units.parse_bandwidth,
    "delay": units.parse_delay,
    "loss": units.parse_loss,
}


@dataclass
class Draft:
    """Nodes are known by the file's own ids here. Faults raise `ValueError`."""

    labels: dict[Hashable, str] = field(default_factory=dict)
    positions: dict[Hashable, Position] = field(default_factory=dict)
    data_centres: list[Hashable] = field(default_factory=list)
    links: list[tuple[Hashable, Hashable, dict[str, float]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_node(
        self, key: Hashable, label: object = "", x: object = None, y: object = None
    ) -> None:
        if key in self.labels:
            raise ValueError(f'the node "{key}" is listed twice')
        if len(self.labels) >= MAX_NODES:
            raise ValueError(f"it has over {MAX_NODES:,} nodes")
        self.labels[key] = _printable(label) or _printable(key) or "unnamed"
        if x is not None and y is not None:
            self.positions[key] = units.parse_number(x), units.parse_number(y)

    def add_link(self, a: Hashable, b: Hashable, **figures: object) -> None:
        """Figures are as in an experiment file. One that is None is not known."""
        for end in a, b:
            if end not in self.labels:
                raise ValueError(f'a link ends at "{end}", which is not among the nodes')
        read: dict[str, float] = {}
        for key, value in figures.items():
            try:
                read |= {} if value is None else {key: FIGURES[key](value)}
            except ValueError as error:
                ends = f'"{self.labels[a]}" and "{self.labels[b]}"'
                raise ValueError(f"the {key} between {ends}: {error}") from None
        self.links.append((a, b, read))

    def note(self, what: str, names: list[str]) -> None:
        self.notes += [_told(what, names)] if names else []

    def network(self, about: str) -> Network:
        """Every node is kept, under a name of its own."""
        if not self.labels:
            raise ValueError("it has no nodes")
        names, notes = self._names(), list(self.notes)
        if renamed := [name for key, name in names.items() if name != self.labels[key]]:
            notes.append(_told("nodes share a label, and have their id added", renamed))
        if alike := [f"{a} and {b}" for a, b in confusable_pairs(names.values())]:
            notes.append(_told("pairs of names look alike, but are different nodes", alike))
        bundles: dict[Pair, list[Link]] = defaultdict(list)
        for a, b, figures in self.links:
            link = Link(names[a], names[b], trace=None, **figures)
            bundles[link.pair].append(link)
        if loops := [link.a for pair, own in bundles.items() if len(pair) == 1 for link in own]:
            notes.append(_told("links from a node to itself are left out", loops))
        kept = [own for pair, own in bundles.items() if len(pair) == 2]
        if merged := [f"{link.a} - {link.b}" for own in kept for link in own[1:]]:
            notes.append(_told("parallel links are merged into their twins", merged))
        return Network(
            tuple(map(_merged, kept)),
            tuple(names.values()),
            tuple(names[key] for key in self.data_centres),
            {names[key]: point for key, point in self.positions.items()},
            about,
            tuple(notes),
        )

    def _names(self) -> dict[Hashable, str]:
        uses, names = Counter(self.labels.values()), dict(self.labels)
        for key, label in self.labels.items():
            if uses[label] > 1:
                names[key] = f"{label}#{_printable(key)}"
                while names[key] in uses:
                    names[key] += "'"
                uses[names[key]] = 1
        return names


def _printable(label: object) -> str:
    return normalize_unicode(re.sub("[\0\r\ud800-\udfff]", " ", str(label))).strip()


def _told(what: str, names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f", and {len(distinct) - 4} more" if len(distinct) > 4 else ""
    return f"{what} ({len(names)}): {', '.join(distinct[:4])}{more}"


def _merged(bundle: list[Link]) -> Link:
    """The cheapest, with the rates of all. Links that face each other are two halves of one."""
    if len(bundle) == 1:
        return bundle[0]

    def total(rates: Iterable[tuple[str, float | None]]) -> float | None:
        by_direction: dict[str, float] = defaultdict(float)
        for start, rate in rates:
            if rate is not None:
                by_direction[start] += rate
        return min(by_direction.values(), default=None)

    capacity = total((link.a, link.capacity) for link in bundle)
    bandwidth = None
    if any(link.bandwidth is not None for link in bundle):
        bandwidth = total((o.a, o.capacity if o.bandwidth is None else o.bandwidth) for o in bundle)
        capacity = capacity and max(capacity, bandwidth or 0)
    cheapest = min(
        bundle, key=lambda link: (link.bandwidth == 0, link.cost is None, link.cost or 0)
    )
    return replace(cheapest, capacity=capacity, bandwidth=bandwidth)
