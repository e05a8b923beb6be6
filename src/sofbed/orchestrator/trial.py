"""A trial, fully decided before anything starts: one algorithm on one repetition's scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

from sofbed.forest.algorithms import Algorithm
from sofbed.forest.planning import Plan, solve
from sofbed.measurements.files import file_name
from sofbed.orchestrator.deployment import Deployment, deploy
from sofbed.orchestrator.experiment import Experiment, algorithms_of, solvable_scenario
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
    algorithm: Algorithm
    plan: Plan
    pipeline: Pipeline
    deployment: Deployment

    @property
    def name(self) -> str:
        return f"{file_name(self.plan.algorithm)}-{self.repetition}"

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
    settings = experiment.settings
    for key in "sweep", "online":
        if getattr(settings, key):
            raise experiment.origin.error([key], "only `sofbed simulate` takes this")
    pipeline, algorithms = pipeline_of(experiment), algorithms_of(experiment)
    if settings.timeout and settings.timeout <= pipeline.clip.seconds:
        cause = "counts from the stream's start, so it must be longer than the video"
        raise experiment.origin.error(["timeout"], cause)
    for repetition in range(1, settings.repetitions + 1):
        scenario = solvable_scenario(experiment, repetition)
        wiring = wire(scenario.network)
        for algorithm in algorithms:
            plan = solve(scenario.problem, algorithm)
            deployment = deploy(
                plan.problem, plan.forest, wiring, pipeline, settings.delivery, settings.player
            )
            yield Trial(settings, repetition, scenario, algorithm, plan, pipeline, deployment)
