"""A network in Emulab's terms, ready to be written in either format.

What Emulab cannot shape exactly, it is not asked to shape: the lab's own Open vSwitch nodes will.
That, and what Emulab has no word for, goes into extras, which it ignores and which we read back.
"""

import itertools
import re
from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from sofbed import units
from sofbed.topologies.emulab.segments import Extras, Figures
from sofbed.topologies.network import Link, Network, Pair

IMAGE = "UBUNTU22-64-STD"
_LEAST_KBPS, _LEAST_MS, _LEAST_LOSS = 10, 2, 5e-6
_LABEL = re.compile(r"(?!link\d)[A-Za-z]([A-Za-z0-9-]{0,30}[A-Za-z0-9])?")  # of DNS
# Emulab makes a Tcl command of each name.
_TAKEN = """after append apply array binary break case catch cd chan clock close concat continue
delete dict encoding eof error eval exec exit expr file flush for foreach format gets glob global
history if incr info interp join lappend lindex list llength load namespace new ns open package pid
proc puts pwd read regexp regsub rename return scan seek set socket source split string subst switch
tell time trace try unknown unset update uplevel upvar variable vwait while""".split()  # noqa: SIM905


class Node(NamedTuple):
    label: str
    extras: Extras


class Wire(NamedTuple):
    label: str
    a: str
    b: str
    figures: Figures
    extras: Extras


class Request(NamedTuple):
    nodes: list[Node]
    wires: list[Wire]


def request(network: Network, varying: Collection[Pair] = ()) -> Request:
    """A link whose bandwidth is `varying` gets a wire of its whole capacity."""
    labels, centres, nodes = dict(_labels(network.nodes)), set(network.data_centres), []
    for name, label in labels.items():
        extras: dict[str, Any] = {"name": name} if name != label else {}
        extras |= {"position": network.positions[name]} if name in network.positions else {}
        nodes.append(Node(label, extras | ({"data_centre": True} if name in centres else {})))
    wires = []
    for number, link in enumerate(network.links):
        figures = _possible(link, link.pair in varying)
        exact, exported = _exact(link), figures.written()
        extras = {} if exact == exported else exact | {"exported": exported}
        wires.append(Wire(f"link{number}", labels[link.a], labels[link.b], figures, extras))
    return Request(nodes, wires)


def _labels(names: Collection[str]) -> Iterator[tuple[str, str]]:
    used, everyone = set(_TAKEN), {name.lower() for name in names}
    spare = (own for n in itertools.count(1) if (own := f"node{n}") not in everyone)
    for name in names:
        label = name if _LABEL.fullmatch(name) and name.lower() not in used else next(spare)
        used.add(label.lower())
        yield name, label


def _possible(link: Link, varies: bool) -> Figures:
    rate = link.capacity if varies or link.bandwidth is None else link.bandwidth
    kbps, ms = (rate or 0) / 1000, Decimal(repr(link.delay)) * 1000
    return Figures(
        kbps if kbps >= _LEAST_KBPS and kbps.is_integer() else None,
        float(ms) if ms >= _LEAST_MS and ms == int(ms) else 0.0,
        float(f"{link.loss:.9g}") if link.loss >= _LEAST_LOSS else 0.0,
    )


def _exact(link: Link) -> dict[str, str]:
    blank = Link("", "")
    writers = {
        "cost": repr,
        "capacity": units.format_rate,
        "bandwidth": units.format_rate,
        "delay": lambda seconds: f"{(Decimal(repr(seconds)) * 1000).normalize():f}ms",
        "loss": units.format_share,
        "queue": units.format_time,
    }
    stated = ((key, getattr(link, key)) for key in writers)
    return {key: writers[key](own) for key, own in stated if own != getattr(blank, key)}
