"""Adaptation's eyes: finds the links and VMs that fail a stream. Pure."""

from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from sofbed.forest.planning import Resource
from sofbed.orchestrator.config.events import Adaptation
from sofbed.orchestrator.deployment.model import Connection, Process
from sofbed.testbed.interface import PortStats
from sofbed.vnfs.messages import ProcessStatus
from sofbed.vnfs.mpegts import PTS_HZ

EVERY_S = 0.25
MENDED, STRAINED, DEAD = 0, 1, 1000  # weights: any number of strained parts beats a dead one
_BEHIND_S = 0.3
_IDLE_S = 0.45
_MOSTLY = 0.75  # of the samples
_GROWTH_S = 0.05  # more than a frame, by which a lag that stands still seems to vary
Direction = tuple[str, str]


class Sample(NamedTuple):
    at: float
    ports: Mapping[Direction, PortStats]
    statuses: Mapping[Process, ProcessStatus]


class _Quiet(NamedTuple):
    since: float
    drops: int  # before the last bytes. TCP backs off, so its last try may precede the silence
    port: PortStats


class Alarm(NamedTuple):
    part: Resource
    weight: int
    text: str


class Watch:
    def __init__(self, settings: Adaptation) -> None:
        self._settings = settings
        self._samples: deque[Sample] = deque()
        self._held: dict[Resource, tuple[float, int]] = {}  # until when, and with what weight
        self._strikes = Counter[Resource]()
        self._quiet: dict[Direction, _Quiet] = {}
        self.down: set[Direction] = set()  # to be sampled too, although no feed crosses them

    @property
    def penalties(self) -> dict[Resource, int]:
        return {part: weight for part, (_, weight) in self._held.items()}

    def reset(self) -> None:
        """After a change, whose overlap says nothing of the new paths."""
        self._samples.clear()

    def look(
        self, sample: Sample, feeds: Mapping[Process, Connection], fallen: Collection[Process]
    ) -> list[Alarm]:
        """What is newly in trouble. A part is then held so, twice as long at each relapse."""
        samples = self._samples
        samples.append(sample)
        while len(samples) > 3 and samples[1].at <= sample.at - self._settings.after + EVERY_S / 2:
            samples.popleft()
        self._held = {part: own for part, own in self._held.items() if own[0] > sample.at}
        found = [Alarm(own.node, DEAD, f"{own} is dead") for own in fallen]
        found += self._dead_links(sample)
        if sample.at - samples[0].at >= self._settings.after - EVERY_S / 2:
            found += [*self._congested_links(feeds), *self._overloaded_vms()]
        news = list(self._mended_links(sample))
        for alarm in found:
            if alarm.weight > self.penalties.get(alarm.part, 0):
                hold = self._settings.hold * 2 ** self._strikes[alarm.part]
                self._held[alarm.part] = sample.at + hold, alarm.weight
                self._strikes[alarm.part] += 1
                news.append(alarm)
        return news

    def _history(self, ends: Direction) -> list[PortStats]:
        return [sample.ports[ends] for sample in self._samples if ends in sample.ports]

    def _dead_links(self, sample: Sample) -> Iterator[Alarm]:
        before, self._quiet = self._quiet, {}
        for ends, port in sample.ports.items():
            quiet = before.get(ends, _Quiet(sample.at, port.drops, port))
            if port.bytes != quiet.port.bytes:
                quiet = _Quiet(sample.at, quiet.port.drops, port)
            self._quiet[ends] = quiet._replace(port=port)
            if not port.up:
                self.down.add(ends)
                del self._quiet[ends]  # what it drops meanwhile says nothing of later
                yield _link_alarm(ends, DEAD, "is down")
            elif sample.at - quiet.since >= _IDLE_S and port.drops > quiet.drops:
                yield _link_alarm(ends, DEAD, "carries nothing")

    def _mended_links(self, sample: Sample) -> Iterator[Alarm]:
        for ends in sorted(self.down):
            if sample.ports[ends].up:
                self.down.remove(ends)
                if self._held.pop(frozenset(ends), None):
                    yield _link_alarm(ends, MENDED, "is up again")

    def _congested_links(self, feeds: Mapping[Process, Connection]) -> Iterator[Alarm]:
        """A full queue alone is no harm: a burst or a catching-up sender fills it too."""
        for receiver, feed in feeds.items():
            reliable = feed.client_port is not None
            shares = {ends: self._share_full(ends, reliable) for ends in pairwise(feed.path)}
            worst = max(shares, key=shares.__getitem__, default=None)
            if worst and shares[worst] >= _MOSTLY and (not reliable or self._lags(receiver, feed)):
                yield _link_alarm(worst, STRAINED, "is congested")

    def _share_full(self, ends: Direction, by_queue: bool) -> float:
        steps = list(pairwise(self._history(ends)))
        full = sum(new.drops > old.drops or (by_queue and new.queued > 0) for old, new in steps)
        return full / max(1, len(steps))

    def _lags(self, receiver: Process, feed: Connection) -> bool:
        lags = [
            (own[feed.sender].sent_pts - own[receiver].received_pts) / PTS_HZ
            for _, _, own in self._samples
            if {receiver, feed.sender} <= own.keys() and own[receiver].received_pts >= 0
        ]
        return _is_losing(lags)

    def _overloaded_vms(self) -> Iterator[Alarm]:
        for process in self._samples[-1].statuses:
            if process.kind == "vnf":
                debts = [own[process].behind_s for _, _, own in self._samples if process in own]
                if _is_losing(debts):
                    yield Alarm(process.node, STRAINED, f"{process} is {debts[-1]:.1f} s behind")


def _is_losing(behind: list[float]) -> bool:
    return bool(behind) and behind[-1] > max(_BEHIND_S, behind[0] + _GROWTH_S)


def _link_alarm(ends: Direction, weight: int, how: str) -> Alarm:
    return Alarm(frozenset(ends), weight, 'the link from "{}" to "{}" {}'.format(*ends, how))
