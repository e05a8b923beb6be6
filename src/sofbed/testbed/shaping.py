"""Bandwidth, and netem's delay and loss, as commands of `ip` and `tc`."""

from collections.abc import Iterator, Mapping
from typing import Any

from sofbed.errors import TrialError
from sofbed.topologies.network import Link

_FRAME = 1514
_UNLIMITED = 10e9
_BURST_S = 0.01  # lets a shaper that was scheduled late keep its average
SHOW = "-json", "-statistics", "qdisc", "show"  # of tc
_LEAST_TRACED = 24e3  # any slower, and the queue would sleep into the trace's next step


class Shaper:
    """Shapes what leaves the ends of one link. `ports` gives each one's ifb device.

    Each port's egress is redirected to an ifb device and queued there. A queue on the port itself
    stays charged to the switch's one sending socket, and so starves the switch's other ports.
    """

    def __init__(self, link: Link, ports: Mapping[str, str], netem: bool) -> None:
        self._link = link
        self.ports = ports
        self._netem = netem
        self._rate = link.bandwidth or _UNLIMITED

    def ip_commands(self) -> list[str]:
        return [f"link add {self.ports[port]} up txqueuelen 10000 type ifb" for port in self.ports]

    def tc_commands(self) -> list[str]:
        commands = []
        for port in self.ports:
            if self._netem:
                # The limit counts packets in flight, so it must never be what drops one.
                commands.append(
                    f"qdisc add dev {self.ports[port]} root handle 1: netem limit 10000000"
                    f" delay {self._link.delay * 1e6:.0f}us loss {self._link.loss * 100:f}%"
                )
            commands += [
                self._tbf("add", port, is_open=self._link.bandwidth != 0),
                f"qdisc add dev {port} clsact",
                f"filter add dev {port} egress protocol all u32 match u32 0 0"
                f" action mirred egress redirect dev {self.ports[port]}",
            ]
        return commands

    def bandwidth_commands(self, bandwidth: float) -> list[str]:
        # A cut link refuses new packets and lets its queue drain. Holding the queue would deliver
        # stale packets after the outage, and a player would set its clock by them.
        self._rate = bandwidth or self._rate
        return [self._tbf("change", port, is_open=bandwidth != 0) for port in self.ports]

    def trace_commands(self) -> Iterator[tuple[float, list[str]]]:
        """Each with its time. The queue keeps the size that it has at the trace's mean."""
        trace = self._link.trace
        for at, seconds, rate in trace.steps(self._link.capacity) if trace else ():
            # Every change fills the bucket, so that is taken off the rate. Not all is a gift: on
            # average it held half a frame, and it stands full until the next packet comes.
            gift = _burst(rate) - _FRAME * 2 / 3
            rate = max(rate - 8 * gift / seconds, _LEAST_TRACED)
            yield at, [self._tbf("change", port, True, rate) for port in self.ports]

    def queue(self, port: str, qdiscs: list[Any]) -> tuple[int, int, int]:
        """From what `SHOW` prints: all drops, those of the queue alone, and the bytes in it."""
        if not any((own["dev"], own["kind"]) == (port, "clsact") for own in qdiscs):
            # Open vSwitch clears the traffic control of a port that it takes.
            raise TrialError(f"the shaping of {port} vanished during the trial")
        kinds = {own["kind"]: own for own in qdiscs if own["dev"] == self.ports[port]}
        bucket = kinds["tbf"]
        return kinds.get("netem", bucket)["drops"], bucket["drops"], bucket["backlog"]

    def _tbf(self, verb: str, port: str, is_open: bool, rate: float | None = None) -> str:
        rate = rate or self._rate
        place = "parent 1:1" if self._netem else "root"
        limit = min(max(_FRAME, round(self._rate / 8 * self._link.queue)), 2**31) if is_open else 1
        return (
            f"qdisc {verb} dev {self.ports[port]} {place} handle 2: tbf"
            f" rate {rate:.0f}bit burst {_burst(rate)} limit {limit}"
        )


def _burst(rate: float) -> int:
    return max(2 * _FRAME, round(rate / 8 * _BURST_S))
