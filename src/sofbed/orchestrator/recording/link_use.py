"""What each link carried over time, beside what it could have."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.runtime.runner import Observations
from sofbed.testbed.interface import Traffic
from sofbed.topologies.network import Link

COLUMNS = "time_s", "seconds", "from", "to", "throughput_bps", "bandwidth_bps", "drops"
_NOTHING = Traffic(0, 0, 0)
_CONGESTED = 0.9  # of its bandwidth


class Sample(NamedTuple):
    time_s: float  # of the interval's start
    seconds: float
    tail: str
    head: str
    throughput: int
    bandwidth: int | None
    drops: int


def samples(trial: Trial, seen: Observations) -> Iterator[Sample]:
    """For the directions that had any traffic."""
    series, links = seen.readings.series, {k.pair: k for k in trial.scenario.network.links}
    for ends in series[-1][1]:
        link = links[frozenset(ends)]
        offered = _offered(link, seen, series[-1][0])
        for (start, before), (end, after) in pairwise(series):
            old, new = before.get(ends, _NOTHING), after.get(ends, _NOTHING)
            throughput = round(8 * (new.bytes - old.bytes) / (end - start))
            times = round(start, 3), round(end - start, 3)
            yield Sample(
                *times, *ends, throughput, _mean(offered, start, end), new.drops - old.drops
            )


def _offered(link: Link, seen: Observations, end: float) -> list[tuple[float, float | None]]:
    """The bandwidth from each time on."""
    changes: list[tuple[float, float | str | None]] = [(0.0, link.bandwidth)]
    if link.trace:
        steps = takewhile(lambda step: step[0] < end, link.trace.steps(link.capacity))
        changes = [(at, rate) for at, _, rate in steps]
    for event, entry in seen.director.faults:
        if entry.applied_s is not None and set(event.link or ()) == link.pair:
            changes.append((entry.applied_s, event.state or event.bandwidth))
    offered, up, rate = list[tuple[float, float | None]](), True, link.bandwidth
    for at, change in sorted(changes, key=lambda own: own[0]):
        up, rate = (change == "up", rate) if isinstance(change, str) else (up, change)
        offered.append((at, rate if up else 0))
    return offered


def _mean(offered: list[tuple[float, float | None]], start: float, end: float) -> int | None:
    first = bisect_right(offered, start, key=lambda change: change[0]) - 1
    last = bisect_left(offered, end, key=lambda change: change[0])
    bits = 0.0
    for (at, rate), (until, _) in pairwise([*offered[first:last], (end, None)]):
        if rate is None:
            return None
        bits += rate * (until - max(at, start))
    return round(bits / (end - start))


def bottleneck(seen: Observations, taken: Sequence[Sample]) -> dict[str, Any] | None:
    """The forest's link that was longest full or cut, or else the one that was fullest."""
    used = {ends for service in seen.director.services.values() for ends in service.links}
    by_link = defaultdict(list)
    for sample in taken:
        if (sample.tail, sample.head) in used and sample.bandwidth is not None:
            by_link[sample.tail, sample.head].append(sample)
    found = []
    for (tail, head), own in by_link.items():
        carried = sum(sample.throughput * sample.seconds for sample in own)
        room = sum((sample.bandwidth or 0) * sample.seconds for sample in own)
        full_s = sum(s.seconds for s in own if s.throughput >= _CONGESTED * (s.bandwidth or 0))
        load = round(carried / room, 3) if room else 1.0
        found.append({"from": tail, "to": head, "full_s": round(full_s, 1), "load": load})
    return max(found, key=lambda own: (own["full_s"], own["load"]), default=None)
