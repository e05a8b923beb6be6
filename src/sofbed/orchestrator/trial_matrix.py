"""Which trials an experiment asks for, and in what order."""

import itertools
from collections.abc import Callable, Iterator

from sofbed.measurements.files import safe_file_name
from sofbed.measurements.inputs import Input
from sofbed.orchestrator.config.sweep import points
from sofbed.orchestrator.deployment.timeline import as_scripted
from sofbed.orchestrator.deployment.trial import Trial, TrialKey
from sofbed.orchestrator.experiment import (
    Experiment,
    algorithms_of,
    at_point,
    event_error_context,
    planning_inputs,
    scenario_with_events,
    sweep_error_context,
)
from sofbed.orchestrator.pipeline import Pipeline, media_inputs, pipelines_of
from sofbed.orchestrator.scenarios.forest_events import (
    ChainPaths,
    UnresolvedArrival,
    unresolved_events,
)
from sofbed.orchestrator.scenarios.rng import SeededRng
from sofbed.testbed.port_map import PortMap, assign_ports
from sofbed.topologies.network import Network


class TrialMatrix:
    """A trial is worked out only when it is asked for, so a long campaign takes no more memory."""

    def __init__(
        self, experiment: Experiment, assign_ports: Callable[[Network], PortMap] = assign_ports
    ) -> None:
        if experiment.settings.online:
            raise experiment.origin.error(
                ["online"], "only `sofbed simulate` takes this. A trial takes streams"
            )
        self.experiment, self._wire = experiment, assign_ports
        self.points = list(points(experiment.settings.sweep))
        self.variants = [at_point(experiment, point) for point in self.points]
        self.pipelines = []
        for point, variant in zip(self.points, self.variants, strict=True):
            with sweep_error_context(experiment, point):
                self.pipelines.append(_pipelines(variant))
        by_limit = {variant.settings.time_limit: variant for variant in self.variants}
        self._algorithms = {limit: algorithms_of(own) for limit, own in by_limit.items()}
        self._any_algorithms = next(iter(self._algorithms.values()))

    def check_draws(self) -> None:
        """Refuse now what would otherwise end the campaign in the night."""
        for point, variant in zip(self.points, self.variants, strict=True):
            with sweep_error_context(self.experiment, point):
                for repetition in range(1, variant.settings.repetitions + 1):
                    scenario_with_events(variant, repetition)
        for job in self.jobs():  # whether an event is possible may depend on the forest
            if self.variants[job.point].settings.has_forest_events:
                with sweep_error_context(self.experiment, self.points[job.point]):
                    self.trial(job)
        for index, algorithm in enumerate(self._any_algorithms):
            if not algorithm.ours:
                self.trial(TrialKey(1, 0, index))

    def inputs(self) -> list[Input]:
        found = [
            own for some in self.pipelines for pipeline in some.values() for own in pipeline.inputs
        ]
        found += media_inputs(self.experiment.settings)  # which a sweep may replace at every point
        for variant in self.experiment, *self.variants:
            found += planning_inputs(variant, self._any_algorithms)
        return list(dict.fromkeys(found))

    def jobs(self) -> Iterator[TrialKey]:
        """Shuffled within each repetition, so that no algorithm always meets a cold machine."""
        settings = self.experiment.settings
        for repetition in range(1, settings.repetitions + 1):
            pairs = itertools.product(range(len(self.points)), range(len(settings.algorithms)))
            for point, algorithm in SeededRng(f"{settings.seed}/{repetition}").shuffled(pairs):
                yield TrialKey(repetition, point, algorithm)

    def name(self, job: TrialKey) -> str:
        label = safe_file_name(self._any_algorithms[job.algorithm].label)
        return f"{label}-{job.repetition}" + f"-p{job.point + 1}" * bool(self.points[0].values)

    def trial(self, job: TrialKey) -> Trial:
        point, variant = self.points[job.point], self.variants[job.point]
        scenario, cues = scenario_with_events(variant, job.repetition)
        algorithm = self._algorithms[variant.settings.time_limit][job.algorithm]
        given = algorithm, cues, self.pipelines[job.point], self._wire(scenario.network)
        trial = Trial(self.name(job), job, point, variant, scenario, *given)
        with event_error_context(
            variant, f"with {algorithm.label} in repetition {job.repetition}, "
        ):
            list(as_scripted(trial))
        return trial


def _pipelines(experiment: Experiment) -> dict[ChainPaths, Pipeline]:
    pipelines, settings = pipelines_of(experiment), experiment.settings
    seconds, arrivals = next(iter(pipelines.values())).clip.seconds, {}
    for cue in unresolved_events(settings):
        if isinstance(cue, UnresolvedArrival):
            arrivals[cue.stream] = cue.at
        elif cue.stream and cue.at >= (end := arrivals[cue.stream] + seconds):
            raise experiment.origin.error([*cue.key_path[:2], "at"], f"the video ends at {end:g} s")
    if settings.timeout and settings.timeout <= max(arrivals.values()) + seconds:
        cause = "counts from the first stream's start, so it must be longer than the video"
        raise experiment.origin.error(["timeout"], cause + ", after the last" * (len(arrivals) > 1))
    return pipelines


def trials_of(experiment: Experiment) -> Iterator[Trial]:
    agenda = TrialMatrix(experiment)
    agenda.check_draws()
    return map(agenda.trial, agenda.jobs())
