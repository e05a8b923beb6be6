"""Decides from its inventory alone whether a lab can run a trial. Nothing here contacts the lab."""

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

# No switch has this port. It stands for a missing host, which `require` refuses if it is needed.
_NO_PORT = 0
_RELATIVE_TOLERANCE = 1e-4  # between a cable's delay or loss and the link's
_DEFAULT_QUEUE_S = Link("a", "b").queue


def port_map(inventory: Inventory, network: Network) -> PortMap:
    """Return the lab's datapath ids, ports and addresses for a network.

    Raise `InputError` if one of the network's switches or cables is not in the lab.
    """
    _require_switches_and_cables(inventory, network)
    ports = {(node, node): inventory.ports.get((node, node), _NO_PORT) for node in network.nodes}
    for link in network.links:
        ports[link.a, link.b] = inventory.ports[link.a, link.b]
        ports[link.b, link.a] = inventory.ports[link.b, link.a]
    addresses = {
        node: str(inventory.subnet[number]) for number, node in enumerate(inventory.switches, 1)
    }
    return PortMap(
        datapath={node: inventory.switches[node].datapath for node in network.nodes},
        port=ports,
        address=addresses,
    )


def counter_lag_s(inventory: Inventory, node: str) -> float:
    """Return how old a switch's port counters may be when sofbed reads them."""
    controller_lag_s = 2 * POLLED_S if inventory.controller.opendaylight else 0.0
    return inventory.switches[node].effective_profile.counters + controller_lag_s


def require(inventory: Inventory, spec: TestbedSpec, rules: Iterable[Rule] = ()) -> None:
    """Raise `InputError` unless the lab can provide a trial's hosts, links and flow entries."""
    _require_hosts(inventory, spec)
    for link in spec.network.links:
        shaping_needed(inventory, spec, link)  # raises if the link cannot be made
        if link.pair in spec.toggled_links:
            _require_machine_at_one_end(inventory, link)
    if spec.needs_port_stats:
        _require_current_counters(inventory, spec.network)
    for rule in rules:
        reason = inventory.switch(rule.switch).profile.why_unsupported(rule)
        if reason:
            raise inventory.origin.error(["switches", rule.switch], f"it {reason}")
    if spec.domains:
        warn_once(
            "The domains plan separately, but on a lab all switches use the inventory's controller."
        )


def shaping_needed(inventory: Inventory, spec: TestbedSpec, link: Link) -> Link | None:
    """Return the parameters with which to shape a link's cable, or None if it needs no shaping.

    Raise `InputError` if the cable cannot be made to behave like the link.
    """
    cable = inventory.cable_of[link.pair]
    _require_cable_fits(inventory, spec, link)
    if cable.bandwidth and link.bandwidth is None:
        warn_once(
            f"The link {_between(link)} is limited to its cable's {format_rate(cable.bandwidth)}."
        )
    # A cable that has a delay or a loss has exactly the link's, so nothing is added to it.
    added_delay = 0.0 if cable.delay else link.delay
    added_loss = 0.0 if cable.loss else link.loss
    without_machine = [node for node in (link.a, link.b) if not inventory.switches[node].machine]

    needs = []
    if added_delay:
        needs.append("a delay")
    if added_loss:
        needs.append("packet loss")
    if link.trace or link.pair in spec.max_bandwidths:
        needs.append("a bandwidth that changes")
    # Where shaping is possible, it is used even at the cable's rate, to give the link its queue.
    cable_sets_bandwidth = bool(without_machine) and link.bandwidth == cable.bandwidth
    if link.bandwidth is not None and not cable_sets_bandwidth:
        needs.append(format_rate(link.bandwidth))

    if not needs:
        if link.queue != _DEFAULT_QUEUE_S:
            warn_once(
                f"The link {_between(link)} is not shaped on this lab, so its `queue` is ignored "
                "and the switches' buffers apply."
            )
        return None
    if without_machine:
        raise _link_error(
            inventory,
            link,
            f'needs {needs[0]}, but switch "{without_machine[0]}" has no machine on which to '
            "shape it. If the cable already has this property, state it in the cable's entry",
        )
    return replace(link, delay=added_delay, loss=added_loss)


def _require_switches_and_cables(inventory: Inventory, network: Network) -> None:
    for node in network.nodes:
        if node not in inventory.switches:
            hint = suggestion(node, inventory.switches.keys() - set(network.nodes))
            cause = f'the experiment needs a switch "{node}".{hint}'
            raise inventory.origin.error(["switches"], cause)
    for link in network.links:
        if link.pair not in inventory.cable_of:
            cause = f"the experiment needs a cable {_between(link)}"
            raise inventory.origin.error(["cables"], cause)


def _require_hosts(inventory: Inventory, spec: TestbedSpec) -> None:
    for node in spec.hosts:
        kinds = sorted(spec.process_kinds.get(node, ()))
        if node not in inventory.hosts:
            cause = f'"{node}" needs a host, to run a {" and a ".join(kinds)}'
            raise inventory.origin.error(["hosts"], cause)
        for kind in kinds:
            if kind in ROLES and kind not in inventory.hosts[node].roles:
                cause = f"the experiment may run a {kind} here, so add that role"
                raise inventory.origin.error(["hosts", node, "roles"], cause)


def _require_machine_at_one_end(inventory: Inventory, link: Link) -> None:
    if not inventory.switches[link.a].machine and not inventory.switches[link.b].machine:
        cause = (
            f"an event takes down the link {_between(link)}, "
            "so one of these switches needs a `machine`"
        )
        raise inventory.origin.error(["switches", link.a], cause)


def _require_current_counters(inventory: Inventory, network: Network) -> None:
    for node in network.nodes:
        lag_s = counter_lag_s(inventory, node)
        if lag_s:
            cause = f"its counters lag by {lag_s:g} s, but `adapt` needs current ones"
            raise inventory.origin.error(["switches", node], cause)


def _require_cable_fits(inventory: Inventory, spec: TestbedSpec, link: Link) -> None:
    """Raise `InputError` if the cable is too slow, or has a delay or a loss unlike the link's."""
    cable = inventory.cable_of[link.pair]

    def mismatch(needed: str, actual: str) -> InputError:
        return _link_error(inventory, link, f"needs {needed}, but the cable has {actual}")

    if cable.delay and not math.isclose(link.delay, cable.delay, rel_tol=_RELATIVE_TOLERANCE):
        raise mismatch(f"a delay of {format_time(link.delay)}", format_time(cable.delay))
    if cable.loss and not math.isclose(link.loss, cable.loss, rel_tol=_RELATIVE_TOLERANCE):
        raise mismatch(f"a loss of {format_share(link.loss)}", format_share(cable.loss))
    peak_bandwidth = max(link.bandwidth or 0, spec.max_bandwidths.get(link.pair, 0))
    if cable.bandwidth and peak_bandwidth > cable.bandwidth:
        raise mismatch(format_rate(peak_bandwidth), format_rate(cable.bandwidth))


def _link_error(inventory: Inventory, link: Link, problem: str) -> InputError:
    """Return an error that points at the entry of the link's cable."""
    index = inventory.cables.index(inventory.cable_of[link.pair])
    return inventory.origin.error(["cables", index], f"the link {_between(link)} {problem}")


def _between(link: Link) -> str:
    return f'between "{link.a}" and "{link.b}"'
