"""`Observations`: the raw data that the runner collects from one live trial."""

from dataclasses import dataclass

from sofbed.measurements.result import EventRecord, Timing
from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.orchestrator.faults import Fault
from sofbed.orchestrator.runtime.viewers import LiveViewer
from sofbed.testbed.interface import TestbedStats
from sofbed.vnfs.messages import FinalReport


@dataclass(frozen=True)
class Observations:
    """What was collected while a trial ran. `build_result` makes a `TrialResult` of it.

    Unlike a `TrialResult`, it holds raw frames, and refers to the trial's processes and sessions.
    """

    duration_s: float
    viewers: list[LiveViewer]
    reports: dict[Process, FinalReport | None]  # of every process that ran. None if it died
    throttled: frozenset[Process]  # the VNFs that an event slowed down
    started_mid_stream: frozenset[Process]
    final_deployment: Deployment
    applied_faults: list[Fault]  # each with the time at which it took effect
    events: list[EventRecord]  # in order of time
    timed_actions: list[Timing]  # fault events, joins and leaves
    forest_updates: list[Timing]
    unplanned_deaths: list[str]
    testbed: TestbedStats
