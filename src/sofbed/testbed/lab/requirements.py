"""Whether a lab can give a trial what it asks for. Pure, but for its warnings."""

import math
from collections.abc import Iterable
from dataclasses import replace

from sofbed.errors import InputError, suggestion, warn_once
from sofbed.testbed.flows import Rule
from sofbed.testbed.lab.inventory import ROLES, Inventory
from sofbed.testbed.openflow.opendaylight import POLLED_S
from sofbed.testbed.port_map import PortMap
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Network
from sofbed.units import format_rate, format_share, format_time


def port_map(inventory: Inventory, network: Network) -> PortMap:
    for node in network.nodes:
        if node not in inventory.switches:
            hint = suggestion(node, inventory.switches.keys() - set(network.nodes))
            raise inventory.origin.error(["switches"], f'the experiment needs "{node}".{hint}')
    for link in network.links:
        if link.pair not in inventory.cable_of:
            raise inventory.origin.error(["cables"], f"the experiment needs one {_between(link)}")
    ends = [(n, n) for n in network.nodes if n in inventory.hosts]
    ends += [own for link in network.links for own in ((link.a, link.b), (link.b, link.a))]
    return PortMap(
        {node: inventory.switches[node].datapath for node in network.nodes},
        # A node without a host gets a port that no switch has, until `require` refuses it by name.
        {(node, node): 0 for node in network.nodes} | {own: inventory.ports[own] for own in ends},
        {node: str(inventory.subnet[n]) for n, node in enumerate(inventory.switches, 1)},
    )


def counters_s(inventory: Inventory, node: str) -> float:
    """How old a switch's counters may be."""
    polled_s = 2 * POLLED_S if inventory.controller.opendaylight else 0.0
    return inventory.switches[node].behaviour.counters + polled_s


def require(inventory: Inventory, spec: TestbedSpec, rules: Iterable[Rule] = ()) -> None:
    error = inventory.origin.error
    for node in spec.hosts:
        kinds = sorted(spec.process_kinds.get(node, ()))
        if node not in inventory.hosts:
            raise error(["hosts"], f'"{node}" needs one, to run a {" and a ".join(kinds)}')
        for kind in kinds:
            if kind in ROLES and kind not in inventory.hosts[node].roles:
                raise error(["hosts", node, "roles"], f"the experiment may run a {kind} here")
    for link in spec.network.links:
        shaping(inventory, spec, link)
        machines = [inventory.switches[node].machine for node in (link.a, link.b)]
        if link.pair in spec.toggled_links and not any(machines):
            cause = f"an event unplugs the link {_between(link)}, which takes a switch's machine"
            raise error(["switches", link.a], cause)
    for node in spec.network.nodes if spec.needs_port_stats else ():
        if age := counters_s(inventory, node):
            raise error(["switches", node], f"its counters lag {age:g} s, too long for adapt")
    for rule in rules:
        if objection := inventory.switch(rule.switch).profile.objection(rule):
            raise error(["switches", rule.switch], f"it {objection}")
    if spec.domains:
        warn_once(
            "The domains plan apart, but on a lab all switches have the inventory's controller."
        )


def shaping(inventory: Inventory, spec: TestbedSpec, link: Link) -> Link | None:
    """What must be added to the cable to make it the link, if anything."""
    cable = inventory.cable_of[link.pair]
    place = "cables", inventory.cables.index(cable)
    lacking = [node for node in (link.a, link.b) if not inventory.switches[node].machine]

    def refused(wanted: str) -> InputError:
        return inventory.origin.error(place, f"the link {_between(link)} is to have {wanted}")

    added = {}
    for key, write in ("delay", format_time), ("loss", format_share):
        asked, own = getattr(link, key), getattr(cable, key)
        if own and not math.isclose(asked, own, rel_tol=1e-4):
            raise refused(f"a {key} of {write(asked)}, but the cable has {write(own)}")
        added[key] = 0.0 if own else asked
    most = max(link.bandwidth or 0, spec.max_bandwidths.get(link.pair, 0))
    if cable.bandwidth and most > cable.bandwidth:
        raise refused(f"{format_rate(most)}, but the cable has {format_rate(cable.bandwidth)}")
    varies = bool(link.trace) or link.pair in spec.max_bandwidths
    if cable.bandwidth and link.bandwidth is None:
        warn_once(f"The link {_between(link)} has its cable's {format_rate(cable.bandwidth)}.")
    needs = [f"a {key}" for key, figure in added.items() if figure]
    needs += ["a bandwidth that changes"] * varies
    if link.bandwidth is not None and not (lacking and link.bandwidth == cable.bandwidth):
        needs.append(format_rate(link.bandwidth))
    if needs and lacking:
        raise refused(
            f'{needs[0]}, but switch "{lacking[0]}" has no machine on which to shape it. '
            "If the cable is like that by itself, state it here"
        )
    if not needs and link.queue != Link("", "").queue:
        warn_once(
            f"The link {_between(link)} is not shaped here, so it has its switches' own queue."
        )
    return replace(link, delay=added["delay"], loss=added["loss"]) if needs else None


def _between(link: Link) -> str:
    return f'between "{link.a}" and "{link.b}"'
