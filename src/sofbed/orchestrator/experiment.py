"""An experiment: checked settings, and where they came from."""

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sofbed.errors import InputError, suggestion
from sofbed.forest.planning import ALGORITHMS, Plan, obstacle, solve
from sofbed.orchestrator import consistency, document
from sofbed.orchestrator.document import Origin
from sofbed.orchestrator.scenario import Scenario, draw
from sofbed.orchestrator.settings import Settings


class Experiment:
    """Takes the keys of an experiment file as arguments, and raises `InputError` if one is wrong.

    `replace()` and `to_dict()` are public; the attributes are not.
    """

    def __init__(self, /, **settings: Any) -> None:
        self.origin = Origin()
        self.settings = _checked(settings, self.origin)

    def replace(self, /, **settings: Any) -> "Experiment":
        """A copy in which each top-level key that is given has the new value."""
        return Experiment(**self.to_dict() | settings)

    def to_dict(self) -> dict[str, Any]:
        """The settings as a file would hold them, with defaults filled in and paths absolute."""
        return self.settings.model_dump(mode="json", exclude_none=True)

    def __repr__(self) -> str:
        return f"Experiment(**{self.to_dict()})"


def load(path: str | PathLike[str]) -> Experiment:
    """Read a YAML or JSON experiment file. Paths in it are relative to it."""
    experiment = Experiment.__new__(Experiment)
    content, experiment.origin = document.read(Path(path))
    experiment.settings = _checked(content, experiment.origin)
    return experiment


def plan(experiment: Experiment, algorithm: str | None = None, *, repetition: int = 1) -> Plan:
    """One repetition's checked forest, by the named algorithm or the experiment's first."""
    listed = required(experiment).settings.algorithms
    algorithm = listed[0] if algorithm is None else algorithm
    if algorithm not in ALGORITHMS:
        raise InputError(f'no algorithm "{algorithm}".{suggestion(algorithm, ALGORITHMS)}')
    if repetition not in range(1, (last := experiment.settings.repetitions) + 1):
        raise InputError(f"no repetition {repetition}: the experiment has 1 to {last}")
    return solve(solvable_scenario(experiment, repetition).problem, algorithm)


def required(experiment: object) -> Experiment:
    if not isinstance(experiment, Experiment):
        raise TypeError(f"{experiment!r:.60} is not an Experiment. sofbed.load() reads a file")
    return experiment


def solvable_scenario(experiment: Experiment, repetition: int) -> Scenario:
    scenario = draw(experiment.settings, repetition)
    if found := obstacle(scenario.problem):
        key, cause = found
        if len(scenario.problem.links) < len(scenario.network.links):
            cause += " (links with bandwidth 0 do not count)"
        if repetition > 1:
            cause = f"in repetition {repetition}, {cause}"
        raise experiment.origin.error([key], cause)
    return scenario


def _checked(content: object, origin: Origin) -> Settings:
    try:
        settings = Settings.model_validate(content, context=origin.path and origin.path.parent)
    except ValidationError as errors:
        error = errors.errors()[0]
        place = [step for step in error["loc"] if step != "[key]"]
        details = error.get("ctx", {})
        if error["type"] == "at_key":
            place.append(details["key"])
        plain = {"missing": "this key is required", "tuple_type": "expected a list"}
        cause = details.get("error") or plain.get(error["type"], error["msg"])
        raise origin.error(place, str(cause)) from None
    for fault in consistency.faults(settings):
        raise origin.error(*fault)
    return settings
