"""Fault events, and the state of each link over time that follows from them.

A fault event changes the testbed and leaves the forests alone. `LinkTimeline` is the one place that
works out what a link's settings, its trace and its events mean at a given time.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter

from sofbed.measurements.result import BandwidthStep
from sofbed.orchestrator.config.events import Event
from sofbed.topologies.network import Link, Pair
from sofbed.units import format_rate


@dataclass(frozen=True)
class _LinkFault:
    at_s: float
    a: str
    b: str

    @property
    def pair(self) -> Pair:
        """The link's two ends."""
        return frozenset((self.a, self.b))


@dataclass(frozen=True)
class SetBandwidth(_LinkFault):
    """Sets the bandwidth of both directions of a link. At 0 the link is cut, but stays up."""

    bandwidth: float

    def __str__(self) -> str:
        effect = f"is set to {format_rate(self.bandwidth)}" if self.bandwidth else "is cut"
        return f'the link between "{self.a}" and "{self.b}" {effect}'


@dataclass(frozen=True)
class SetLinkState(_LinkFault):
    """Takes a link's ports down, or brings them up again."""

    up: bool

    def __str__(self) -> str:
        return f'the link between "{self.a}" and "{self.b}" goes {"up" if self.up else "down"}'


@dataclass(frozen=True)
class SetVmSpeed:
    """Slows a VM's VNFs down to a share of real time. At 0 they are killed."""

    at_s: float
    vm: str
    speed: float

    def __str__(self) -> str:
        effect = f"runs at {self.speed:.0%}" if self.speed else "dies"
        return f'the VM "{self.vm}" {effect}'


Fault = SetBandwidth | SetLinkState | SetVmSpeed


def faults_among(events: Iterable[Event]) -> list[Fault]:
    """Return the fault events among an experiment's events, in order of time."""
    faults: list[Fault] = []
    for event in sorted(events, key=attrgetter("at")):
        if event.vm is not None and event.speed is not None:
            faults.append(SetVmSpeed(event.at, event.vm, event.speed))
        elif event.link:
            a, b = event.link
            if event.bandwidth is not None:
                faults.append(SetBandwidth(event.at, a, b, event.bandwidth))
            else:
                faults.append(SetLinkState(event.at, a, b, up=event.state == "up"))
    return faults


class LinkTimeline:
    """The bandwidth of every link over time, given its settings and some fault events."""

    def __init__(self, links: Mapping[Pair, Link], faults: Iterable[Fault]) -> None:
        self.links = links
        self._faults: dict[Pair, list[SetBandwidth | SetLinkState]] = defaultdict(list)
        for fault in sorted(faults, key=attrgetter("at_s")):
            if not isinstance(fault, SetVmSpeed):
                self._faults[fault.pair].append(fault)

    def bandwidth_at(self, pair: Pair, time_s: float) -> float | None:
        """Return a link's bandwidth: 0 while it is cut or down, and None if it has no limit.

        For a link that follows a trace, this is the trace's mean.
        """
        steps = self._steps(pair, rates=[])
        return [step for step in steps if step.from_s <= time_s][-1].bandwidth

    def bandwidth_steps(self, pair: Pair, until_s: float) -> list[BandwidthStep]:
        """Return every change of a link's bandwidth up to a time, its trace's steps included."""
        link = self.links[pair]
        rates = []
        if link.trace:
            for at_s, _, rate in link.trace.steps(link.capacity):
                if at_s >= until_s:
                    break
                rates.append(SetBandwidth(at_s, link.a, link.b, rate))
        return [step for step in self._steps(pair, rates) if step.from_s <= until_s]

    def is_cut(self, path: Collection[Pair], time_s: float) -> bool:
        """Return whether any link of a path carries nothing at a time."""
        return any(self.bandwidth_at(pair, time_s) == 0 for pair in path)

    def is_restored(self, path: Collection[Pair], after_s: float, until_s: float) -> bool:
        """Return whether an event between two times leaves no link of a path cut."""
        return any(
            after_s < time_s <= until_s and not self.is_cut(path, time_s)
            for time_s in self._change_times(path)
        )

    def cut_since_s(self, path: Collection[Pair], now_s: float) -> float | None:
        """Return the time since which a path has been cut without a break, or None if it works."""
        cut_since_s = None
        past_times_s = [time_s for time_s in self._change_times(path) if time_s <= now_s]
        for time_s in sorted([0.0, *past_times_s], reverse=True):
            if not self.is_cut(path, time_s):
                break
            cut_since_s = time_s
        return cut_since_s

    def goes_down(self, pair: Pair) -> bool:
        """Return whether any event takes a link's ports down."""
        faults = self._faults.get(pair, ())
        return any(isinstance(fault, SetLinkState) and not fault.up for fault in faults)

    @property
    def changed_links(self) -> frozenset[Pair]:
        """The links that any event changes."""
        return frozenset(self._faults)

    @property
    def toggled_links(self) -> frozenset[Pair]:
        """The links whose ports any event takes down or up."""
        return frozenset(fault.pair for fault in self._all() if isinstance(fault, SetLinkState))

    @property
    def max_bandwidths(self) -> dict[Pair, float]:
        """The highest bandwidth that an event sets, for each link that has such an event."""
        highest: dict[Pair, float] = {}
        for fault in self._all():
            if isinstance(fault, SetBandwidth):
                highest[fault.pair] = max(fault.bandwidth, highest.get(fault.pair, 0.0))
        return highest

    def _all(self) -> Iterable[SetBandwidth | SetLinkState]:
        return itertools.chain.from_iterable(self._faults.values())

    def _change_times(self, path: Collection[Pair]) -> list[float]:
        return [fault.at_s for pair in path for fault in self._faults.get(pair, ())]

    def _steps(self, pair: Pair, rates: list[SetBandwidth]) -> list[BandwidthStep]:
        """A link that is down remembers its bandwidth, and has it again when it comes up."""
        bandwidth = self.links[pair].bandwidth
        is_up = True
        steps = [BandwidthStep(0.0, bandwidth)]
        changes = [*rates, *self._faults.get(pair, ())]
        for change in sorted(changes, key=attrgetter("at_s")):
            if isinstance(change, SetBandwidth):
                bandwidth = change.bandwidth
            else:
                is_up = change.up
            steps.append(BandwidthStep(change.at_s, bandwidth if is_up else 0))
        return steps
