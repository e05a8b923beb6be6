"""The links between the emulated switches, with their bandwidth, delay, loss and counters."""

import json
from collections.abc import Mapping

from sofbed.testbed import shaping
from sofbed.testbed.emulated.delay_line import DelayLine
from sofbed.testbed.emulated.net import EmulatedNetwork, SentCounters, read_sent_counters
from sofbed.testbed.emulated.system import run, run_batch, succeeds
from sofbed.testbed.interface import Counters, Traffic
from sofbed.testbed.link_timers import TraceSteps
from sofbed.testbed.port_map import PortMap
from sofbed.testbed.shaping import QueueStats, Shaper
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Pair


class EmulatedLinks:
    """The links of `spec` that join two switches of `port_map`.

    The constructor adds them to `network`. Delay and loss come from netem if the kernel has it,
    and otherwise from a `DelayLine`.
    """

    def __init__(self, network: EmulatedNetwork, port_map: PortMap, spec: TestbedSpec) -> None:
        self._network = network
        self._directions = port_map.link_directions()
        self._shapers: dict[Pair, Shaper] = {}
        self.delay_lines: list[DelayLine] = []

        links = [link for link in spec.network.links if (link.a, link.b) in port_map.port]
        netem_is_used = any(map(_has_delay_or_loss, links)) and _kernel_has_netem()
        for link in links:
            is_impaired = _has_delay_or_loss(link)
            if is_impaired and not netem_is_used:
                self.delay_lines.append(DelayLine(link, network.add_split_link(link), spec.seed))
            else:
                network.add_link(link)
            if is_impaired or link.bandwidth is not None or link.pair in spec.max_bandwidths:
                self._add_shaper(link, netem=is_impaired and netem_is_used)

    def start_shaping(self) -> None:
        """Create the links' queues. Call this after the switches have taken their ports."""
        ip_commands = []
        tc_commands = []
        for shaper in self._shapers.values():
            ip_commands += shaper.ip_commands()
            tc_commands += shaper.tc_commands()
        run_batch("ip", ip_commands)
        run_tc(tc_commands)

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        """Set both directions of a link to `bandwidth` bit/s."""
        run_tc(self._shapers[frozenset((a, b))].bandwidth_commands(bandwidth))

    def traces(self) -> list[TraceSteps]:
        """Return the steps of each link's bandwidth trace, as commands for `run_tc`."""
        return [shaper.trace_commands() for shaper in self._shapers.values()]

    def check(self) -> None:
        """Raise `TrialError` if a delay line has died."""
        for line in self.delay_lines:
            line.check()

    def queues(self) -> dict[tuple[str, str], QueueStats]:
        """Return the counters of each direction's queue. They are 0 for an unshaped link."""
        qdiscs = json.loads(run("tc", *shaping.SHOW)) if self._shapers else []
        queues = {}
        for a, b in self._directions:
            shaper = self._shapers.get(frozenset((a, b)))
            if shaper:
                queues[a, b] = shaper.queue(self._network.interface(a, b), qdiscs)
            else:
                queues[a, b] = QueueStats()
        return queues

    def traffic(self, sent: Mapping[tuple[str, str], SentCounters]) -> Counters:
        """Return what each direction has carried and dropped, given what its port has sent."""
        traffic = {}
        for direction, queue in self.queues().items():
            port = sent[direction]
            traffic[direction] = Traffic(port.bytes, port.packets, drops=queue.all_drops)
        # A delay line drops packets that the port has already counted as sent.
        for line in self.delay_lines:
            for direction, lost in line.losses().items():
                before_loss = traffic[direction]
                traffic[direction] = Traffic(
                    bytes=before_loss.bytes - lost.bytes,
                    packets=before_loss.packets - lost.packets,
                    drops=before_loss.drops + lost.packets,
                )
        return traffic

    def sample(self) -> Counters:
        """Return the traffic so far of each direction that has had any.

        This reads the kernel's counters, because asking the switches would delay their forwarding.
        """
        sent_by_interface = read_sent_counters()
        sent = {
            (a, b): sent_by_interface[self._network.interface(a, b)] for a, b in self._directions
        }
        return {
            direction: traffic
            for direction, traffic in self.traffic(sent).items()
            if traffic.packets or traffic.drops
        }

    def _add_shaper(self, link: Link, *, netem: bool) -> None:
        ports = [self._network.interface(link.a, link.b), self._network.interface(link.b, link.a)]
        ifb_of_port = {port: port.replace("-eth", "-ifb") for port in ports}
        self._shapers[link.pair] = Shaper(link, ifb_of_port, netem)


def run_tc(commands: list[str]) -> None:
    """Run `tc` commands on the switches' ports."""
    run_batch("tc", commands)


def _has_delay_or_loss(link: Link) -> bool:
    return bool(link.delay or link.loss)


def _kernel_has_netem() -> bool:
    run("ip", "link", "add", "probe", "type", "ifb")
    return succeeds("tc", "qdisc", "add", "dev", "probe", "root", "netem")
