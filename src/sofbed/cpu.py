"""Evidence of CPU starvation, sampled on the machine that does the work."""

import os
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

_TICK_S = 0.05
_WINDOW_S = 1.0
# Linux sometimes books a whole sleep as a wait, so a thread that seldom runs is no evidence.
_LEAST_TURNS = 10


class CpuEvidence(TypedDict):
    pause_s: float  # the longest that a timer fired late
    waiting: float  # the largest share of a second that one thread spent queued for a core
    busy: float  # the largest share of two seconds in which the usable cores were not idle


class CpuMeter:
    """Watches some processes, and the machine, from a background thread."""

    def __init__(self, pids: Iterable[int]) -> None:
        self._pids = list(pids)
        self._worst = CpuEvidence(pause_s=0.0, waiting=0.0, busy=0.0)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def stop(self) -> CpuEvidence:
        self._stopped.set()
        self._thread.join()
        return self._worst

    def _watch(self) -> None:
        worst = self._worst
        waits, cores = self._waits(), deque([_core_ticks()], maxlen=3)
        window = tick = time.monotonic()
        while not self._stopped.wait(_TICK_S):
            now = time.monotonic()
            worst["pause_s"] = max(worst["pause_s"], now - tick - _TICK_S)
            tick = now
            if now - window < _WINDOW_S:
                continue
            before, waits = waits, self._waits()
            for task, (ns, turns) in waits.items():
                ns_before, turns_before = before.get(task, (0, 0))
                if turns - turns_before >= _LEAST_TURNS:
                    share = (ns - ns_before) / 1e9 / (now - window)
                    worst["waiting"] = max(worst["waiting"], share)
            window = now
            cores.append(_core_ticks())
            idle, total = (new - old for new, old in zip(cores[-1], cores[0], strict=True))
            if len(cores) == cores.maxlen and total:
                worst["busy"] = max(worst["busy"], 1 - idle / total)

    def _waits(self) -> dict[Path, tuple[int, int]]:
        """Each thread's nanoseconds spent runnable but not running, and its turns on a core."""
        waits = {}
        for pid in self._pids:
            with suppress(OSError):  # a process or a thread may end at any moment
                for task in Path(f"/proc/{pid}/task").iterdir():
                    with suppress(OSError):
                        _, ns, turns = (task / "schedstat").read_text().split()
                        waits[task] = int(ns), int(turns)
        return waits


def _core_ticks() -> tuple[int, int]:
    """Idle and total clock ticks of the cores that this process may use."""
    usable = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    idle = total = 0
    for line in Path("/proc/stat").read_text().splitlines():
        name, *ticks = line.split()
        if name in usable:
            idle += int(ticks[3]) + int(ticks[4])
            total += sum(map(int, ticks[:8]))
    return idle, total
