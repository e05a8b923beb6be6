"""The `ip` and `tc` commands that give a link its bandwidth, delay and loss.

This module only builds commands and reads their output. The testbeds run them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sofbed.errors import TrialError
from sofbed.topologies.network import Link

# The arguments that make `tc` print every queueing discipline (qdisc) with its counters.
SHOW = ("-json", "-statistics", "qdisc", "show")
Qdisc = Mapping[str, Any]  # one item of the JSON list that `tc` then prints

_FRAME_BYTES = 1514  # a full Ethernet frame
_UNLIMITED_BPS = 10e9
_MAX_QUEUE_BYTES = 2**31
_CLOSED_QUEUE_BYTES = 1  # no packet fits
# The token bucket holds this much traffic, so a shaper that is scheduled late keeps its mean rate.
_BURST_S = 0.01
# At a lower rate, the queue would still be waiting for tokens when the trace's next step begins.
_MIN_TRACE_BPS = 24e3
# netem's limit counts the packets that it is delaying, so it must be too high ever to drop one.
_NETEM_LIMIT_PACKETS = 10_000_000


class QueueStats(NamedTuple):
    """The counters of the shaper on one port."""

    all_drops: int = 0  # packets lost to a full queue or to netem's random loss
    queue_drops: int = 0  # packets lost to a full queue
    queued_bytes: int = 0


class Shaper:
    """The commands that shape the traffic leaving one or both ends of a link.

    Each port's outgoing packets are redirected to an ifb device and queued there, in a token
    bucket filter (tbf). Packets queued on the port itself would stay charged to the switch's
    single sending socket, and so would starve the switch's other ports.

    Args:
        link: The link, whose parameters are applied.
        ports: For the interface name of each port to shape, the name of its new ifb device.
        netem: Whether to apply the link's delay and loss too, with netem.
    """

    def __init__(self, link: Link, ports: Mapping[str, str], netem: bool) -> None:
        self._link = link
        self._ifb_of_port = ports
        self._uses_netem = netem
        self._rate_bps = link.bandwidth or _UNLIMITED_BPS

    def ip_commands(self) -> list[str]:
        """Return the `ip` commands that create the ifb devices. Run these first."""
        return [
            f"link add {ifb} up txqueuelen 10000 type ifb" for ifb in self._ifb_of_port.values()
        ]

    def tc_commands(self) -> list[str]:
        """Return the `tc` commands that create the queues and redirect the ports to them."""
        link = self._link
        commands = []
        for port, ifb in self._ifb_of_port.items():
            if self._uses_netem:
                commands.append(
                    f"qdisc add dev {ifb} root handle 1: netem limit {_NETEM_LIMIT_PACKETS}"
                    f" delay {link.delay * 1e6:.0f}us loss {link.loss * 100:f}%"
                )
            commands += [
                self._tbf_command("add", ifb, self._rate_bps, is_open=link.bandwidth != 0),
                f"qdisc add dev {port} clsact",
                f"filter add dev {port} egress protocol all u32 match u32 0 0"
                f" action mirred egress redirect dev {ifb}",
            ]
        return commands

    def bandwidth_commands(self, bandwidth: float) -> list[str]:
        """Record a new bandwidth in bit/s, and return the `tc` commands that apply it.

        A bandwidth of 0 makes the link refuse new packets, while its queue drains at the previous
        rate. Holding the queue would deliver stale packets after the outage, and a player would
        set its clock by them.
        """
        is_open = bandwidth != 0
        if is_open:
            self._rate_bps = bandwidth
        return self._change_commands(self._rate_bps, is_open=is_open)

    def trace_commands(self) -> Iterator[tuple[float, list[str]]]:
        """Yield the start time and the `tc` commands of each step of the link's bandwidth trace.

        A trace repeats without end, and a link without one yields nothing. The queue keeps the
        size in bytes that it has at the trace's mean rate.
        """
        if not self._link.trace:
            return
        for start_s, duration_s, rate_bps in self._link.trace.steps(self._link.capacity):
            # Every change refills the token bucket, so the rate is lowered by those extra tokens.
            # Not the whole bucket is extra: on average it already held half a frame, and it then
            # stays full, gaining nothing, until the next packet arrives.
            extra_bytes = _burst_bytes(rate_bps) - _FRAME_BYTES * 2 / 3
            corrected_bps = max(rate_bps - 8 * extra_bytes / duration_s, _MIN_TRACE_BPS)
            yield start_s, self._change_commands(corrected_bps, is_open=True)

    def queue(self, port: str, qdiscs: Sequence[Qdisc]) -> QueueStats:
        """Return one port's counters from `qdiscs`, the parsed output of `tc` with `SHOW`."""
        # Open vSwitch clears the traffic control settings of a port when it takes the port over.
        if not any(qdisc["dev"] == port and qdisc["kind"] == "clsact" for qdisc in qdiscs):
            raise TrialError(f"the traffic shaping on {port} was removed during the trial")
        ifb = self._ifb_of_port[port]
        qdisc_of_kind = {qdisc["kind"]: qdisc for qdisc in qdiscs if qdisc["dev"] == ifb}
        token_bucket = qdisc_of_kind["tbf"]
        root = qdisc_of_kind.get("netem", token_bucket)  # its drops include its child's
        return QueueStats(
            all_drops=root["drops"],
            queue_drops=token_bucket["drops"],
            queued_bytes=token_bucket["backlog"],
        )

    def _change_commands(self, rate_bps: float, *, is_open: bool) -> list[str]:
        return [
            self._tbf_command("change", ifb, rate_bps, is_open=is_open)
            for ifb in self._ifb_of_port.values()
        ]

    def _tbf_command(self, verb: str, ifb: str, rate_bps: float, *, is_open: bool) -> str:
        parent = "parent 1:1" if self._uses_netem else "root"
        limit_bytes = self._queue_bytes() if is_open else _CLOSED_QUEUE_BYTES
        return (
            f"qdisc {verb} dev {ifb} {parent} handle 2: tbf"
            f" rate {rate_bps:.0f}bit burst {_burst_bytes(rate_bps)} limit {limit_bytes}"
        )

    def _queue_bytes(self) -> int:
        """Convert the link's queue length from seconds to bytes, with room for at least a frame."""
        queue_bytes = round(self._rate_bps / 8 * self._link.queue)
        return min(max(_FRAME_BYTES, queue_bytes), _MAX_QUEUE_BYTES)


def _burst_bytes(rate_bps: float) -> int:
    return max(2 * _FRAME_BYTES, round(rate_bps / 8 * _BURST_S))
