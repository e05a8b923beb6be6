"""Runs one trial on a testbed, and returns what was observed."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sofbed.errors import ProgressCallback
from sofbed.measurements.playback import PlaybackLog
from sofbed.orchestrator.deployment.model import Process
from sofbed.orchestrator.deployment.sessions import ViewerSession
from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.runtime import completion
from sofbed.orchestrator.runtime.director import Director, Happening
from sofbed.testbed.interface import Testbed, TestbedStats
from sofbed.vnfs import messages

_LOOK_EVERY_S = 0.1
_PROGRESS_EVERY_S = 5


@dataclass(frozen=True)
class Observations:
    screens: dict[Process, PlaybackLog]
    reports: dict[Process, messages.FinalReport]
    readings: TestbedStats
    happenings: list[Happening]
    cut_off: list[ViewerSession]  # those that were still waiting for pictures at the timeout
    director: Director  # for how each viewer was served


def run_trial(
    trial: Trial, testbed: Testbed, logs: Path, progress: ProgressCallback
) -> Observations:
    with closing(Director(trial, testbed, logs)) as director:
        director.begin()
        cut_off, crew = _watch(trial, director, progress), director.crew
        director.clock.close()
        reports = director.hands.reports | crew.request(messages.Stop(), crew.running)
        happenings = director.happenings()
        return Observations(
            crew.playback_logs, reports, testbed.stop_measuring(), happenings, cut_off, director
        )


def _watch(trial: Trial, director: Director, progress: ProgressCallback) -> list[ViewerSession]:
    """Return when every viewer is over, or else at the timeout, with those that are not."""
    clip, crew, reported, told = trial.pipeline.clip, director.crew, 0.0, 0
    while True:
        waiting = [own for own in trial.audience if not completion.is_over(trial, own, director)]
        if not waiting or director.clock.now() > trial.timeout_s:
            return waiting
        if director.clock.now() - reported >= _PROGRESS_EVERY_S:
            reported += _PROGRESS_EVERY_S
            screens = (crew.playback_logs[own.process] for own in waiting)
            reached = min((max(0, own.reached) for own in screens if own.now), default=0)
            progress(
                f"after {reported:.0f} s the slowest viewer is at "
                f"{reached / clip.video_format.fps:.1f} of {clip.seconds:g} s"
            )
        crew.poll(min(_LOOK_EVERY_S, director.seconds_to_next()))
        director.step({own.stream for own in waiting})
        for happening in director.log[told:]:
            progress(f"at {happening.at_s:.1f} s, {happening.text}")
        told = len(director.log)
