"""Measure whether processes get too little CPU time, on the machine where they run.

This module is also copied to lab hosts, so it must run on Python 3.10 with only the standard
library.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_TIMER_PERIOD_S = 0.05
_WINDOW_S = 1.0  # how often the kernel's counters are read
_BUSY_WINDOWS = 2  # the cores' utilisation is averaged over this many windows
# Linux sometimes counts a whole sleep as time in the run queue. So a thread is ignored in a
# window in which it ran fewer times than this.
_MIN_TIMESLICES = 10
# The first columns of a core's line in /proc/stat. Later ones count guest time a second time.
_STAT_COLUMNS = ("user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal")


@dataclass
class CpuEvidence:
    """The worst signs of CPU starvation that a `CpuMeter` saw."""

    pause_s: float  # the longest time by which a timer fired late
    waiting: float  # the largest fraction of a second that one thread spent in the run queue
    busy: float  # the largest fraction of two seconds in which the usable cores were not idle


class _ThreadCounters(NamedTuple):
    """The scheduler's totals for one thread, since the thread started."""

    queued_ns: int  # time spent runnable but not running
    timeslices: int  # how many times it ran on a core


class _CoreTicks(NamedTuple):
    """Clock ticks since boot, summed over the cores that this process may use."""

    idle: int
    total: int


class CpuMeter:
    """A background thread that watches some processes, and the machine, for CPU starvation.

    It measures from its creation until `stop`.
    """

    def __init__(self, pids: Iterable[int]) -> None:
        self._pids = list(pids)
        self._worst = CpuEvidence(pause_s=0.0, waiting=0.0, busy=0.0)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._measure, daemon=True)
        self._thread.start()

    def stop(self) -> CpuEvidence:
        """Stop measuring, and return the worst values seen."""
        self._stopped.set()
        self._thread.join()
        return self._worst

    def _measure(self) -> None:
        worst = self._worst
        previous_threads = _read_thread_counters(self._pids)
        recent_ticks = deque([_read_core_ticks()], maxlen=_BUSY_WINDOWS + 1)
        window_start = time.monotonic()
        last_wakeup = window_start
        while not self._stopped.wait(_TIMER_PERIOD_S):
            now = time.monotonic()
            worst.pause_s = max(worst.pause_s, now - last_wakeup - _TIMER_PERIOD_S)
            last_wakeup = now
            if now - window_start < _WINDOW_S:
                continue

            threads = _read_thread_counters(self._pids)
            queued_s = _longest_queued_s(previous_threads, threads)
            worst.waiting = max(worst.waiting, queued_s / (now - window_start))
            previous_threads = threads
            window_start = now

            recent_ticks.append(_read_core_ticks())
            if len(recent_ticks) == recent_ticks.maxlen:
                worst.busy = max(worst.busy, _utilisation(recent_ticks[0], recent_ticks[-1]))


def _longest_queued_s(
    before: dict[Path, _ThreadCounters], after: dict[Path, _ThreadCounters]
) -> float:
    """Return the most time that any one thread spent in the run queue between two readings."""
    new_thread = _ThreadCounters(queued_ns=0, timeslices=0)
    longest_ns = 0
    for thread, counters in after.items():
        earlier = before.get(thread, new_thread)
        if counters.timeslices - earlier.timeslices >= _MIN_TIMESLICES:
            longest_ns = max(longest_ns, counters.queued_ns - earlier.queued_ns)
    return longest_ns / 1e9


def _utilisation(before: _CoreTicks, after: _CoreTicks) -> float:
    """Return the fraction of the time between two readings in which the cores were not idle."""
    total_ticks = after.total - before.total
    if not total_ticks:
        return 0.0
    return 1 - (after.idle - before.idle) / total_ticks


def _read_thread_counters(pids: Iterable[int]) -> dict[Path, _ThreadCounters]:
    """Return the counters of each thread of these processes, by the thread's folder in /proc."""
    counters = {}
    for pid in pids:
        with suppress(OSError):  # a process or a thread may end at any moment
            for thread in Path(f"/proc/{pid}/task").iterdir():
                with suppress(OSError):
                    _running_ns, queued_ns, timeslices = (thread / "schedstat").read_text().split()
                    counters[thread] = _ThreadCounters(int(queued_ns), int(timeslices))
    return counters


def _read_core_ticks() -> _CoreTicks:
    usable_cores = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    idle = 0
    total = 0
    for line in Path("/proc/stat").read_text().splitlines():
        name, *columns = line.split()
        if name in usable_cores:
            ticks = dict(zip(_STAT_COLUMNS, map(int, columns), strict=False))
            idle += ticks["idle"] + ticks["iowait"]
            total += sum(ticks.values())
    return _CoreTicks(idle=idle, total=total)
