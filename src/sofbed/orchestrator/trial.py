"""A trial, fully decided before anything starts: one algorithm on one repetition's scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

from sofbed.forest.planning import Plan, solve
from sofbed.orchestrator.deployment import Deployment, deploy
from sofbed.orchestrator.experiment import Experiment, solvable_scenario
from sofbed.orchestrator.pipeline import Pipeline, pipeline_of
from sofbed.orchestrator.scenario import Scenario
from sofbed.orchestrator.settings import Settings
from sofbed.testbed.emulated.blueprint import Blueprint
from sofbed.testbed.wiring import wire


@dataclass(frozen=True)
class Trial:
    settings: Settings
    repetition: int
    scenario: Scenario
    plan: Plan
    pipeline: Pipeline
    deployment: Deployment

    @property
    def name(self) -> str:
        return f"{self.plan.algorithm}-{self.repetition}"

    @property
    def seed(self) -> int:
        """Of random loss. An experiment with this seed has it in its first repetition."""
        return self.settings.seed + (self.repetition - 1) * 10**12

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


def trials_of(experiment: Experiment) -> Iterator[Trial]:
    settings, pipeline = experiment.settings, pipeline_of(experiment)
    if settings.timeout and settings.timeout <= pipeline.clip.seconds:
        cause = "counts from the stream's start, so it must be longer than the video"
        raise experiment.origin.error(["timeout"], cause)
    for repetition in range(1, settings.repetitions + 1):
        scenario = solvable_scenario(experiment, repetition)
        wiring = wire(scenario.network)
        for algorithm in settings.algorithms:
            plan = solve(scenario.problem, algorithm)
            deployment = deploy(
                plan.problem, plan.forest, wiring, pipeline, settings.delivery, settings.player
            )
            yield Trial(settings, repetition, scenario, plan, pipeline, deployment)
