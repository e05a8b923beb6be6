"""A trial, fully decided before anything starts: one algorithm on one repetition's scenario."""

from dataclasses import dataclass
from typing import NamedTuple

from sofbed.forest.algorithms import Algorithm
from sofbed.forest.planning import Plan
from sofbed.orchestrator.deployment import Deployment
from sofbed.orchestrator.experiment import Experiment
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.scenario import Scenario
from sofbed.orchestrator.settings import Settings
from sofbed.orchestrator.sweep import Point
from sofbed.testbed.emulated.blueprint import Blueprint


class Job(NamedTuple):
    repetition: int  # from 1
    point: int  # of the sweep, from 0
    algorithm: int  # in the experiment's list, from 0


@dataclass(frozen=True)
class Trial:
    name: str
    job: Job
    point: Point
    experiment: Experiment  # at that point
    scenario: Scenario
    algorithm: Algorithm
    plan: Plan
    pipeline: Pipeline
    deployment: Deployment

    @property
    def settings(self) -> Settings:
        return self.experiment.settings

    @property
    def seed(self) -> int:
        """Of random loss. An experiment with this seed has it in its first repetition."""
        return self.settings.seed + (self.job.repetition - 1) * 10**12

    @property
    def timeout_s(self) -> float:
        last_event = max((event.at for event in self.settings.events), default=0)
        media_s = max(self.pipeline.clip.seconds, self.settings.player.buffer)
        return self.settings.timeout or 60 + 10 * media_s + last_event

    @property
    def blueprint(self) -> Blueprint:
        return Blueprint(
            self.scenario.network,
            self.deployment.hosts,
            changing=frozenset(frozenset(event.link) for event in self.settings.events),
            congestion_control=self.settings.congestion_control or "cubic",
            seed=str(self.seed),
        )
