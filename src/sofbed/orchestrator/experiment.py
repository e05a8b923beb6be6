"""An experiment: checked settings, and where they came from."""

import copy
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from sofbed import yamlfile
from sofbed.errors import InputError, warn_once
from sofbed.forest import algorithms
from sofbed.forest.algorithms import Algorithm, PlanFunction
from sofbed.forest.planning import Plan, infeasibility, solve
from sofbed.measurements.inputs import Input
from sofbed.orchestrator.config.settings import Settings, parse_time_limit
from sofbed.orchestrator.config.sweep import SweepPoint
from sofbed.orchestrator.scenarios import validation
from sofbed.orchestrator.scenarios.event_resolution import resolve_events
from sofbed.orchestrator.scenarios.forest_events import (
    ForestEvent,
    InfeasibleEventError,
)
from sofbed.orchestrator.scenarios.scenario import Scenario, sample_scenario
from sofbed.yamlfile import KeyPath, SourceFile


class Experiment:
    """Takes the keys of an experiment file as arguments, and raises `InputError` if one is wrong.

    `replace()` and `to_dict()` are public; the rest is not.
    """

    def __init__(self, /, **settings: Any) -> None:
        self.origin = SourceFile()
        self.settings = checked(settings, self.origin)

    @classmethod
    def of(cls, content: object, origin: SourceFile) -> Self:
        experiment = cls.__new__(cls)
        experiment.origin, experiment.settings = origin, checked(content, origin)
        return experiment

    def replace(self, /, **settings: Any) -> "Experiment":
        """A copy in which each top-level key that is given has the new value."""
        changed = Experiment(**self.to_dict() | settings)
        changed.origin = SourceFile(
            folder=self.origin.folder
        )  # where its algorithms' modules may be
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The settings as a file would hold them, with defaults filled in and paths absolute."""
        return self.settings.model_dump(mode="json", exclude_none=True)

    def __repr__(self) -> str:
        return f"Experiment(**{self.to_dict()})"


def load(path: str | PathLike[str]) -> Experiment:
    """Read a YAML or JSON experiment file. Paths in it are relative to it."""
    return Experiment.of(*yamlfile.read(Path(path)))


def plan(
    experiment: Experiment,
    algorithm: str | PlanFunction | None = None,
    *,
    repetition: int = 1,
    draw: str | PathLike[str] | None = None,
) -> Plan:
    """One repetition's checked forest, by the given algorithm or the experiment's first.

    `draw` names a file for its picture.
    """
    if draw is not None:
        from sofbed.measurements.plots import canvas, maps  # slow to import

        canvas.picture_path(Path(draw))
    repetition = existing_repetition(require_experiment(experiment), repetition)
    if callable(algorithm):
        chosen = algorithms.users(getattr(algorithm, "__name__", "your algorithm"), algorithm)
    else:
        [chosen] = algorithms_of(experiment, [reference_of(experiment, algorithm)])
    scenario = solvable_scenario(experiment, repetition)
    result = solve(scenario.problem, chosen)
    if draw is not None:
        maps.draw_forest(result, scenario.network, Path(draw))
    return result


def existing_repetition(experiment: Experiment, repetition: float) -> int:
    if repetition not in range(1, (last := experiment.settings.repetitions) + 1):
        raise InputError(f"no repetition {repetition!r}: the experiment has 1 to {last}")
    return int(repetition)  # 2.0 would seed another draw


def reference_of(experiment: Experiment, name: str | None) -> str:
    listed = experiment.settings.algorithms
    if name is None:
        return listed[0]
    try:
        return algorithms.reference(name, Path())
    except ValueError as error:
        for own in listed:
            if algorithms.label(own) in {name, f"{name}:plan"}:
                return own
        raise InputError(str(error)) from None


def algorithms_of(experiment: Experiment, references: Iterable[str] = ()) -> list[Algorithm]:
    """The given algorithms, or else the experiment's, ready to run."""
    settings, origin, found = experiment.settings, experiment.origin, []
    references = list(references) or settings.algorithms
    if settings.time_limit and "optimal" not in {*references, *settings.algorithms}:
        warn_once(str(origin.error(["time_limit"], "has no effect, as only optimal takes it")))
    if settings.domains and algorithms.DISTRIBUTED not in {*references, *settings.algorithms}:
        warn_once(
            str(origin.error(["domains"], "has no effect, as only sofda-distributed takes it"))
        )
    for reference in references:
        try:
            found.append(algorithms.algorithm(reference, settings.time_limit, origin.folder))
        except InputError as error:
            if reference not in settings.algorithms:
                raise
            place = "algorithms", settings.algorithms.index(reference)
            raise origin.error(place, str(error)) from error.__cause__
    labels = [own.label for own in found]
    return [replace(own, copy=labels[: n + 1].count(own.label)) for n, own in enumerate(found)]


def planning_inputs(experiment: Experiment, used: Iterable[Algorithm]) -> list[Input]:
    """The user's files that go into a plan."""
    topology, inputs = experiment.settings.topology, []
    if (base := topology.base) and base.sha256:
        inputs.append(Input(base.reference, base.sha256, Path(base.reference)))
    for figures in topology.defaults, *topology.links:
        if figures and (trace := figures.trace):
            inputs.append(Input(str(trace.file.path), trace.file.sha256, trace.file.path))
    for algorithm in used:
        if algorithm.sha256:
            home = algorithm.reference.rpartition(":")[0]
            inputs.append(
                Input(home, algorithm.sha256, Path(home) if home.endswith(".py") else None)
            )
    return list(dict.fromkeys(inputs))


def at_point(experiment: Experiment, point: SweepPoint) -> Experiment:
    """The experiment with the values of one point of its sweep."""
    if not point.values:
        return experiment
    with sweep_error_context(experiment, point):
        origin = SourceFile(folder=experiment.origin.folder)
        try:
            return Experiment.of(point.applied(experiment.to_dict()), origin)
        except ValueError as error:
            raise InputError(str(error)) from None


@contextmanager
def sweep_error_context(experiment: Experiment, point: SweepPoint) -> Iterator[None]:
    """Put the point's place in the file, and its values, in front of an error about it."""
    try:
        yield
    except InputError as error:
        if not point.values:
            raise
        named = [key for key in point.values if str(error).startswith(key.partition(".")[0])]
        place: KeyPath = ["sweep", point.grid, *(named or list(point.values))[:1]]
        raise experiment.origin.error(place, f"with {point}: {error}") from None


def with_time_limit(experiment: Experiment, text: str) -> Experiment:
    """The command line's limit, which may be in plain seconds."""
    try:
        limit = parse_time_limit(text if text[-1:].isalpha() else f"{text}s")
    except ValueError as error:
        raise InputError(f"--time-limit: {error}") from None
    return overridden(experiment, time_limit=limit)


def overridden(experiment: Experiment, **checked_values: object) -> Experiment:
    """Unlike `replace`, this keeps the lines of the file for errors."""
    changed = copy.copy(experiment)
    changed.settings = experiment.settings.model_copy(update=checked_values)
    return changed


def require_experiment(experiment: object) -> Experiment:
    if not isinstance(experiment, Experiment):
        raise TypeError(f"{experiment!r:.60} is not an Experiment. sofbed.load() reads a file")
    return experiment


def solvable_scenario(experiment: Experiment, repetition: int) -> Scenario:
    scenario = sample_scenario(experiment.settings, repetition)
    if found := infeasibility(scenario.problem):
        key, cause = found
        if len(scenario.problem.links) < len(scenario.network.links):
            cause += " (links with bandwidth 0 do not count)"
        if repetition > 1:
            cause = f"in repetition {repetition}, {cause}"
        raise experiment.origin.error([key], cause)
    return scenario


def scenario_with_events(
    experiment: Experiment, repetition: int
) -> tuple[Scenario, tuple[ForestEvent, ...]]:
    scenario = solvable_scenario(experiment, repetition)
    with event_error_context(experiment, f"in repetition {repetition}, " * (repetition > 1)):
        return scenario, tuple(resolve_events(experiment.settings, scenario, repetition))


@contextmanager
def event_error_context(experiment: Experiment, when: str) -> Iterator[None]:
    """Give an impossible event its line in the file."""
    try:
        yield
    except InfeasibleEventError as error:
        raise experiment.origin.error(error.key_path, f"{when}{error}") from None


def checked(content: object, origin: SourceFile) -> Settings:
    settings = origin.validated(Settings, content)
    for fault in validation.faults(settings):
        raise origin.error(*fault)
    if base := settings.topology.base:
        base.tell_changes()
    return settings
