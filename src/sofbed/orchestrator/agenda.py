"""Which trials an experiment asks for, and in what order."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from sofbed.forest.planning import solve
from sofbed.measurements.files import file_name
from sofbed.measurements.inputs import Input
from sofbed.orchestrator.background import with_background
from sofbed.orchestrator.deployment import deploy
from sofbed.orchestrator.dice import Dice
from sofbed.orchestrator.experiment import (
    Experiment,
    algorithms_of,
    at_point,
    blaming,
    planning_inputs,
    solvable_scenario,
)
from sofbed.orchestrator.pipeline import Pipeline, pipeline_of
from sofbed.orchestrator.sweep import points
from sofbed.orchestrator.trial import Job, Trial
from sofbed.testbed.wiring import wire


class Agenda:
    """A trial is worked out only when it is asked for, so a long campaign takes no more memory."""

    def __init__(self, experiment: Experiment) -> None:
        if experiment.settings.online:
            raise experiment.origin.error(["online"], "only `sofbed simulate` takes this")
        self.experiment = experiment
        self.points = list(points(experiment.settings.sweep))
        self.variants = [at_point(experiment, point) for point in self.points]
        self.pipelines = []
        for point, variant in zip(self.points, self.variants, strict=True):
            with blaming(experiment, point):
                self.pipelines.append(_pipeline(variant))
        by_limit = {variant.settings.time_limit: variant for variant in self.variants}
        self._algorithms = {limit: algorithms_of(own) for limit, own in by_limit.items()}
        self._any_algorithms = next(iter(self._algorithms.values()))

    def check_draws(self) -> None:
        """Refuse now what would otherwise end the campaign in the night."""
        for point, variant in zip(self.points, self.variants, strict=True):
            with blaming(self.experiment, point):
                for repetition in range(1, variant.settings.repetitions + 1):
                    solvable_scenario(variant, repetition)
        for index, algorithm in enumerate(self._any_algorithms):
            if not algorithm.ours:
                self.trial(Job(1, 0, index))

    def inputs(self) -> list[Input]:
        found = [own for pipeline in self.pipelines for own in pipeline.inputs]
        settings = self.experiment.settings  # whose own files a sweep may replace at every point
        marks = [step.watermark for step in settings.chain if not isinstance(step, str)]
        files = settings.video.file, *(mark.image for mark in marks if mark)
        found += [Input.of(file) for file in files if isinstance(file, Path)]
        for variant in self.experiment, *self.variants:
            found += planning_inputs(variant, self._any_algorithms)
        return list(dict.fromkeys(found))

    def jobs(self) -> Iterator[Job]:
        """Shuffled within each repetition, so that no algorithm always meets a cold machine."""
        settings = self.experiment.settings
        for repetition in range(1, settings.repetitions + 1):
            pairs = itertools.product(range(len(self.points)), range(len(settings.algorithms)))
            for point, algorithm in Dice(f"{settings.seed}/{repetition}").shuffled(pairs):
                yield Job(repetition, point, algorithm)

    def name(self, job: Job) -> str:
        label = file_name(self._any_algorithms[job.algorithm].label)
        return f"{label}-{job.repetition}" + f"-p{job.point + 1}" * bool(self.points[0].values)

    def trial(self, job: Job) -> Trial:
        point, variant = self.points[job.point], self.variants[job.point]
        pipeline = self.pipelines[job.point]
        settings = variant.settings
        scenario = solvable_scenario(variant, job.repetition)
        algorithm = self._algorithms[settings.time_limit][job.algorithm]
        plan = solve(scenario.problem, algorithm)
        wiring = wire(scenario.network)
        video = deploy(
            plan.problem, plan.forest, wiring, pipeline, settings.delivery, settings.player
        )
        deployment = with_background(video, settings.background)
        return Trial(
            self.name(job), job, point, variant, scenario, algorithm, plan, pipeline, deployment
        )


def _pipeline(experiment: Experiment) -> Pipeline:
    pipeline, timeout = pipeline_of(experiment), experiment.settings.timeout
    if timeout and timeout <= pipeline.clip.seconds:
        cause = "counts from the stream's start, so it must be longer than the video"
        raise experiment.origin.error(["timeout"], cause)
    return pipeline


def trials_of(experiment: Experiment) -> Iterator[Trial]:
    agenda = Agenda(experiment)
    agenda.check_draws()
    return map(agenda.trial, agenda.jobs())
