"""What happens to the links on the stream's clock: traces are followed, and counters are read."""

import heapq
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from sofbed.testbed.interface import Counters

_SAMPLE_EVERY_S = 0.5
TraceSteps = Iterator[tuple[float, list[Any]]]  # of one trace: when, and the commands


class LinkTimers:
    def __init__(
        self,
        traces: Sequence[TraceSteps],
        apply: Callable[[list[Any]], None],
        count: Callable[[], Counters],
    ) -> None:
        self._apply = apply
        self.series: list[tuple[float, Counters]] = []
        self.late_s = 0.0
        self._start, self._stopped = time.monotonic(), threading.Event()
        threads = ThreadPoolExecutor()
        self._jobs = threads.submit(self._follow, traces), threads.submit(self._sample, count)
        threads.shutdown(wait=False)

    def check(self) -> None:
        for job in self._jobs:
            if job.done():
                job.result()

    def abort(self) -> None:
        self._stopped.set()
        wait(self._jobs)

    def stop(self) -> None:
        self.abort()
        for job in self._jobs:
            job.result()

    def _now(self) -> float:
        return time.monotonic() - self._start

    def _follow(self, traces: Sequence[TraceSteps]) -> None:
        changes = heapq.merge(*traces, key=lambda change: change[0])
        for at, due in itertools.groupby(changes, lambda change: round(change[0], 6)):
            lines = [line for _, own in due for line in own]
            if self._stopped.wait(at - self._now()):
                return
            self._apply(lines)
            self.late_s = max(self.late_s, self._now() - at)

    def _sample(self, count: Callable[[], Counters]) -> None:
        while True:
            last = self._stopped.is_set()
            self.series.append((self._now(), count()))
            if last:
                return
            self._stopped.wait(_SAMPLE_EVERY_S - self._now() % _SAMPLE_EVERY_S)
