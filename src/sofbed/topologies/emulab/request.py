"""Describe a network in Emulab's terms, ready to be written as an NS file or an RSpec.

Emulab is asked to shape only what it can shape exactly. The lab's Open vSwitch nodes shape the
rest. Whatever Emulab is not asked for goes into "extras": JSON that Emulab ignores, and from which
sofbed reads the same network back.

- A node's extras may have its real "name", its "position", and "data_centre".
- A link's extras have its exact settings, as in an experiment file. Under "exported" they also
  have the values that Emulab was given, so that a later edit of those can be detected.
"""

import itertools
import re
from collections.abc import Collection
from decimal import Decimal
from typing import Any, NamedTuple

from sofbed import units
from sofbed.topologies.emulab.segments import EmulabNode, EmulabParams, Extras, round_loss
from sofbed.topologies.network import Link, Network, Pair

DISK_IMAGE = "UBUNTU22-64-STD"

# The smallest values that Emulab can shape.
_MIN_KBPS = 10
_MIN_DELAY_MS = 2
_MIN_LOSS = 5e-6

_DEFAULT_LINK = Link("", "")
# A DNS label of up to 32 characters. It must not clash with our names for links.
_VALID_LABEL = re.compile(r"(?!link\d)[A-Za-z]([A-Za-z0-9-]{0,30}[A-Za-z0-9])?")
# Emulab makes a Tcl command of each node's name, so these existing commands cannot be names.
_RESERVED_LABELS = """
    after append apply array binary break case catch cd chan clock close concat continue delete dict
    encoding eof error eval exec exit expr file flush for foreach format gets glob global history if
    incr info interp join lappend lindex list llength load namespace new ns open package pid proc
    puts pwd read regexp regsub rename return scan seek set socket source split string subst switch
    tell time trace try unknown unset update uplevel upvar variable vwait while
""".split()  # noqa: SIM905


class RequestedLink(NamedTuple):
    """A link to ask Emulab for, between the nodes whose labels are `a` and `b`."""

    label: str
    a: str
    b: str
    params: EmulabParams  # in each direction
    extras: Extras


class EmulabRequest(NamedTuple):
    """The nodes and links to ask Emulab for."""

    nodes: list[EmulabNode]
    links: list[RequestedLink]


def build_request(network: Network, varying_links: Collection[Pair] = ()) -> EmulabRequest:
    """Return the request for a network.

    A link in `varying_links` is requested at its full capacity, so that each trial can shape it
    to a different bandwidth.
    """
    labels = _choose_labels(network.nodes)
    data_centres = set(network.data_centres)
    nodes = []
    for name, label in labels.items():
        node_extras: dict[str, Any] = {}
        if name != label:
            node_extras["name"] = name
        if name in network.positions:
            node_extras["position"] = network.positions[name]
        if name in data_centres:
            node_extras["data_centre"] = True
        nodes.append(EmulabNode(label, node_extras))

    links = []
    for index, link in enumerate(network.links):
        params = _shapeable_params(link, bandwidth_varies=link.pair in varying_links)
        links.append(
            RequestedLink(
                label=f"link{index}",
                a=labels[link.a],
                b=labels[link.b],
                params=params,
                extras=_link_extras(link, params),
            )
        )
    return EmulabRequest(nodes=nodes, links=links)


def _choose_labels(names: Collection[str]) -> dict[str, str]:
    """Return each node's label: its name if Emulab accepts that, or else one such as "node1"."""
    lower_case_names = {name.lower() for name in names}
    numbered_labels = (f"node{number}" for number in itertools.count(1))
    spare_labels = (label for label in numbered_labels if label not in lower_case_names)
    taken_labels = set(_RESERVED_LABELS)  # in lower case, because DNS ignores case
    labels = {}
    for name in names:
        is_usable = _VALID_LABEL.fullmatch(name) and name.lower() not in taken_labels
        labels[name] = name if is_usable else next(spare_labels)
        taken_labels.add(labels[name].lower())
    return labels


def _shapeable_params(link: Link, bandwidth_varies: bool) -> EmulabParams:
    """Return those of a link's parameters that Emulab can shape exactly. The rest are unset."""
    rate = link.capacity if bandwidth_varies or link.bandwidth is None else link.bandwidth
    kbps = (rate or 0) / 1000
    delay_ms = _exact_milliseconds(link.delay)
    return EmulabParams(
        kbps=kbps if kbps >= _MIN_KBPS and kbps.is_integer() else None,
        delay_ms=float(delay_ms) if delay_ms >= _MIN_DELAY_MS and delay_ms % 1 == 0 else 0.0,
        loss=round_loss(link.loss) if link.loss >= _MIN_LOSS else 0.0,
    )


def _link_extras(link: Link, params: EmulabParams) -> Extras:
    """Return a link's extras, which are empty if Emulab's `params` describe the link fully."""
    exact_settings = _exact_settings(link)
    exported_settings = params.as_settings()
    if exact_settings == exported_settings:
        return {}
    return {**exact_settings, "exported": exported_settings}


def _exact_settings(link: Link) -> dict[str, str]:
    """Return the parameters that differ from their defaults, as an experiment file writes them."""
    settings = {}
    if link.cost is not None:
        settings["cost"] = repr(link.cost)
    if link.capacity is not None:
        settings["capacity"] = units.format_rate(link.capacity)
    if link.bandwidth is not None:
        settings["bandwidth"] = units.format_rate(link.bandwidth)
    if link.delay:
        settings["delay"] = f"{_exact_milliseconds(link.delay).normalize():f}ms"
    if link.loss:
        settings["loss"] = units.format_share(link.loss)
    if link.queue != _DEFAULT_LINK.queue:
        settings["queue"] = units.format_time(link.queue)
    return settings


def _exact_milliseconds(seconds: float) -> Decimal:
    return Decimal(repr(seconds)) * 1000
