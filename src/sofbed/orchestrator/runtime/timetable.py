"""What must happen on time, whatever change is under way. It starts with the first stream."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass


@dataclass
class Entry:
    at: float
    action: Callable[[], None]
    applied_s: float | None = None


class Timetable:
    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._stopped = threading.Event()
        self._job: Future[None] | None = None
        self.start = time.monotonic()

    def add(self, at: float, action: Callable[[], None]) -> Entry:
        self._entries.append(entry := Entry(at, action))
        return entry

    def now(self) -> float:
        return time.monotonic() - self.start

    def begin(self) -> None:
        """Returns once what is due at 0 is done."""
        self.start = time.monotonic()
        pending = deque(sorted(self._entries, key=lambda entry: entry.at))
        self._follow(pending, 0)
        thread = ThreadPoolExecutor(1)
        self._job = thread.submit(self._follow, pending, float("inf"))
        thread.shutdown(wait=False)

    def check(self) -> None:
        if self._job and self._job.done():
            self._job.result()

    def close(self) -> None:
        self._stopped.set()

    def _follow(self, pending: deque[Entry], until: float) -> None:
        while pending and pending[0].at <= until:
            entry = pending.popleft()
            if self._stopped.wait(min(entry.at - self.now(), threading.TIMEOUT_MAX)):
                return
            entry.action()
            entry.applied_s = self.now()
