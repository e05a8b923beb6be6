"""Bandwidth, and netem's delay and loss, for each direction of each link."""

import json
import subprocess
from collections.abc import Iterator

from sofbed.errors import TrialError
from sofbed.testbed.emulated.system import batch, run
from sofbed.topologies.network import Link

_FRAME = 1514
_UNLIMITED = 10e9
_BURST_S = 0.01  # lets a shaper that was scheduled late keep its average
_LEAST_TRACED = 24e3  # any slower, and the queue would sleep into the trace's next step


def has_netem() -> bool:
    run("ip", "link", "add", "probe", "type", "ifb")
    command = ["tc", "qdisc", "add", "dev", "probe", "root", "netem"]
    return subprocess.run(command, capture_output=True).returncode == 0


class Shaper:
    """Shapes what leaves both ends of one link.

    Each port's egress is redirected to an ifb device and queued there. A queue on the port itself
    stays charged to the switch's one sending socket, and so starves the switch's other ports.
    """

    def __init__(self, link: Link, ports: tuple[str, str], netem: bool) -> None:
        self._link = link
        self._ports = ports
        self._netem = netem
        self._rate = link.bandwidth or _UNLIMITED

    def ip_commands(self) -> list[str]:
        return [f"link add {_ifb(port)} up txqueuelen 10000 type ifb" for port in self._ports]

    def tc_commands(self) -> list[str]:
        commands = []
        for port in self._ports:
            if self._netem:
                # The limit counts packets in flight, so it must never be what drops one.
                commands.append(
                    f"qdisc add dev {_ifb(port)} root handle 1: netem limit 10000000"
                    f" delay {self._link.delay * 1e6:.0f}us loss {self._link.loss * 100:f}%"
                )
            commands += [
                self._tbf("add", port, is_open=self._link.bandwidth != 0),
                f"qdisc add dev {port} clsact",
                f"filter add dev {port} egress protocol all u32 match u32 0 0"
                f" action mirred egress redirect dev {_ifb(port)}",
            ]
        return commands

    def set_bandwidth(self, bandwidth: float) -> None:
        # A cut link refuses new packets and lets its queue drain. Holding the queue would deliver
        # stale packets after the outage, and a player would set its clock by them.
        self._rate = bandwidth or self._rate
        batch([self._tbf("change", port, is_open=bandwidth != 0) for port in self._ports], "tc")

    def trace_commands(self) -> Iterator[tuple[float, list[str]]]:
        """Each with its time. The queue keeps the size that it has at the trace's mean."""
        trace = self._link.trace
        for at, seconds, rate in trace.steps(self._link.capacity) if trace else ():
            # Every change fills the bucket, so that is taken off the rate. Not all is a gift: on
            # average it held half a frame, and it stands full until the next packet comes.
            gift = _burst(rate) - _FRAME * 2 / 3
            rate = max(rate - 8 * gift / seconds, _LEAST_TRACED)
            yield at, [self._tbf("change", port, True, rate) for port in self._ports]

    def _tbf(self, verb: str, port: str, is_open: bool, rate: float | None = None) -> str:
        rate = rate or self._rate
        place = "parent 1:1" if self._netem else "root"
        limit = min(max(_FRAME, round(self._rate / 8 * self._link.queue)), 2**31) if is_open else 1
        return (
            f"qdisc {verb} dev {_ifb(port)} {place} handle 2: tbf"
            f" rate {rate:.0f}bit burst {_burst(rate)} limit {limit}"
        )


def _burst(rate: float) -> int:
    return max(2 * _FRAME, round(rate / 8 * _BURST_S))


def _ifb(port: str) -> str:
    return port.replace("-eth", "-ifb")


def shaped_drops(ports: list[str]) -> dict[str, int]:
    """What each port's shaper has dropped. Fails if Open vSwitch has removed a shaper."""
    qdiscs = json.loads(run("tc", "-json", "-statistics", "qdisc", "show"))
    redirected = {qdisc["dev"] for qdisc in qdiscs if qdisc["kind"] == "clsact"}
    drops = {qdisc["dev"]: qdisc["drops"] for qdisc in qdiscs if qdisc.get("root")}
    if lost := set(ports) - redirected:
        raise TrialError(f"the shaping of {', '.join(sorted(lost))} vanished during the trial")
    return {port: drops[_ifb(port)] for port in ports}


def queues(ports: list[str]) -> dict[str, tuple[int, int]]:
    """What each port's queue has dropped, and the bytes in it. With no shaper, both are 0."""
    qdiscs = json.loads(run("tc", "-json", "-statistics", "qdisc", "show"))
    found = {own["dev"]: (own["drops"], own["backlog"]) for own in qdiscs if own["kind"] == "tbf"}
    return {port: found.get(_ifb(port), (0, 0)) for port in ports}
