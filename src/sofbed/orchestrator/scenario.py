"""One repetition's network and roles, with everything random drawn from the seed."""

import random
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass
from typing import Any

from sofbed.forest.costs import price
from sofbed.forest.model import Problem
from sofbed.orchestrator.settings import (
    Drawn,
    DrawnVms,
    LinkEntry,
    Settings,
    Topology,
    Vm,
)
from sofbed.orchestrator.values import Drawable, Range
from sofbed.topologies.builtin import BUILT_IN
from sofbed.topologies.network import Link, Network, Pair


@dataclass(frozen=True)
class Scenario:
    network: Network
    problem: Problem

    def as_settings(self, changing: Collection[Pair] = ()) -> dict[str, Any]:
        """The settings that give this very scenario, with nothing left to draw."""
        links = []
        for link in self.network.links:
            unshaped = {} if link.bandwidth or link.pair in changing else {"queue": None}
            links.append(LinkEntry.model_construct(**asdict(link) | unshaped))
        return {
            "topology": {"links": [link.model_dump(exclude_none=True) for link in links]},
            "sources": list(self.problem.sources),
            "destinations": list(self.problem.destinations),
            "vms": {vm: {"cost": cost} for vm, cost in self.problem.vms.items()},
        }


def described_links(topology: Topology) -> dict[Pair, LinkEntry]:
    """Each link's figures: its own entry's, or else the defaults, or else the base's."""

    def given(figures: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in figures if value is not None}

    defaults = given(topology.defaults or ())
    base = BUILT_IN[topology.base].links if topology.base else ()
    links = {link.pair: given(asdict(link).items()) | defaults for link in base}
    for entry in topology.links:
        pair = frozenset((entry.a, entry.b))
        links[pair] = links.get(pair, defaults) | given(entry)
    return {pair: LinkEntry.model_construct(**figures) for pair, figures in links.items()}


def draw(settings: Settings, repetition: int) -> Scenario:
    dice = _Dice(f"{settings.seed}/{repetition}")
    network = Network(
        tuple(_link(entry, dice) for entry in described_links(settings.topology).values())
    )
    ends = {"sources": settings.sources, "destinations": settings.destinations}
    chosen = {key: role for key, role in ends.items() if isinstance(role, tuple)}
    for key, role in ends.items():
        if isinstance(role, Drawn):
            taken = {node for nodes in chosen.values() for node in nodes}
            free = [node for node in network.nodes if node not in taken]
            chosen[key] = dice.nodes(free, role.random, key)
    problem = Problem(
        nodes=network.nodes,
        links={
            (link.a, link.b): price(link, settings.video.bitrate)
            for link in network.links
            if link.bandwidth != 0
        },
        vms={
            node: dice.figure(vm.cost, 6, "vm", node)
            for node, vm in _vms(settings, network.nodes, dice).items()
        },
        sources=chosen["sources"],
        destinations=chosen["destinations"],
        chain_length=len(settings.chain),
    )
    return Scenario(network, problem)


class _Dice:
    """Each draw has a generator of its own, so changing one setting leaves the others' alone.

    Only `random()` is used, the one method whose results Python promises to keep.
    """

    def __init__(self, seed: str) -> None:
        self._seed = seed

    def figure(self, figure: Drawable, digits: int, *what: str) -> float:
        if not isinstance(figure, Range):
            return figure
        drawn = figure.min + self._roll(*what) * (figure.max - figure.min)
        return min(max(round(drawn, digits), figure.min), figure.max)

    def nodes(self, among: Collection[str], count: int, role: str) -> tuple[str, ...]:
        drawn = set(sorted(among, key=lambda node: self._roll(role, node))[:count])
        return tuple(node for node in among if node in drawn)

    def _roll(self, *what: str) -> float:
        return random.Random("\0".join((self._seed, *what))).random()


def _link(entry: LinkEntry, dice: _Dice) -> Link:
    figures: dict[str, Any] = {key: value for key, value in entry if value is not None}
    figures.setdefault("bandwidth", entry.capacity)
    ends = sorted((entry.a, entry.b))
    for key, digits in ("cost", 6), ("bandwidth", -3):
        if figures.get(key) is not None:
            figures[key] = dice.figure(figures[key], digits, key, *ends)
    return Link(**figures)


def _vms(settings: Settings, nodes: tuple[str, ...], dice: _Dice) -> dict[str, Vm]:
    vms = settings.vms
    if isinstance(vms, dict):
        return vms
    if isinstance(vms, DrawnVms):
        return dict.fromkeys(dice.nodes(nodes, vms.random, "vms"), vms)
    return dict.fromkeys(nodes if isinstance(vms, str) else vms, Vm())
