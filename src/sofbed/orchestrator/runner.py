"""Runs one trial on a testbed that has its rules, and returns what was observed."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sofbed.measurements.screen import Screen
from sofbed.orchestrator import ending
from sofbed.orchestrator.crew import Crew
from sofbed.orchestrator.deployment import Process
from sofbed.orchestrator.settings import Event
from sofbed.orchestrator.trial import Trial
from sofbed.testbed.interface import Readings, Testbed

_LOOK_EVERY_S = 0.1
_PROGRESS_EVERY_S = 5


@dataclass(frozen=True)
class Observations:
    screens: dict[str, Screen]
    reports: dict[Process, dict[str, Any]]
    readings: Readings
    events: list[tuple[Event, float | None]]  # when each took effect; None if the trial ended first
    cut_off: list[str]  # the viewers that were still waiting for pictures at the timeout


def run_trial(
    trial: Trial, testbed: Testbed, logs: Path, progress: Callable[[str], None]
) -> Observations:
    with closing(Crew(testbed, trial.deployment.processes, logs)) as crew:
        crew.launch()
        crew.order("connect", "connected")
        testbed.start_measuring()
        crew.order("go", "started", "relay", "vnf")
        crew.order("go", "started", "viewer")
        testbed.start_clock()
        schedule = _Schedule(trial, testbed)
        schedule.apply_due()
        crew.order("go", "started", "source", "background")
        cut_off = _watch(trial, crew, schedule, progress)
        reports = crew.order("stop", "report")
        return Observations(crew.screens, reports, testbed.readings(), schedule.record(), cut_off)


class _Schedule:
    """The experiment's events, on a clock that starts with the stream."""

    def __init__(self, trial: Trial, testbed: Testbed) -> None:
        self._testbed = testbed
        self._pending = deque(sorted(trial.settings.events, key=lambda event: event.at))
        self._applied: list[tuple[Event, float | None]] = []
        self._start = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self._start

    def seconds_to_next(self) -> float:
        return self._pending[0].at - self.now() if self._pending else float("inf")

    def apply_due(self) -> None:
        while self.seconds_to_next() <= 0:
            event = self._pending.popleft()
            self._testbed.set_bandwidth(event.link[0], event.link[1], event.bandwidth)
            self._applied.append((event, self.now()))

    def record(self) -> list[tuple[Event, float | None]]:
        return self._applied + [(event, None) for event in self._pending]


def _watch(
    trial: Trial, crew: Crew, schedule: _Schedule, progress: Callable[[str], None]
) -> list[str]:
    """Return when every viewer is over, or else at the timeout, with those that are not."""
    graces = {node: ending.grace_s(trial, node) for node in crew.screens}
    clip, reported = trial.pipeline.clip, 0.0
    while True:
        waiting = [
            node
            for node, screen in crew.screens.items()
            if not ending.is_over(trial, screen, graces[node])
        ]
        if not waiting or schedule.now() > trial.timeout_s:
            return waiting
        if schedule.now() - reported >= _PROGRESS_EVERY_S:
            reported += _PROGRESS_EVERY_S
            reached = min(clip.frames, *(max(0, s.reached) for s in crew.screens.values()))
            progress(
                f"after {reported:.0f} s the slowest viewer is at "
                f"{reached / clip.stream.fps:.1f} of {clip.seconds:g} s"
            )
        crew.listen(min(_LOOK_EVERY_S, schedule.seconds_to_next()))
        schedule.apply_due()
