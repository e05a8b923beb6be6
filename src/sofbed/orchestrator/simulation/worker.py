"""Plan one instance of a simulation, in a local worker process or on a Dask worker."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from sofbed.errors import SofbedError
from sofbed.forest.algorithms import Algorithm
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.config.sweep import SweepPoint, points
from sofbed.orchestrator.experiment import AlgorithmsByTimeLimit, at_point, planning_inputs
from sofbed.orchestrator.parallel.bundle import UnpackedBundle
from sofbed.orchestrator.simulation.rows import instance_rows

if TYPE_CHECKING:  # the store imports pandas, which a worker does not need
    from sofbed.measurements.simulation_store import Key, Row


class _LoadedExperiment(NamedTuple):
    bundle: UnpackedBundle
    sweep_points: list[SweepPoint]
    algorithm_cache: AlgorithmsByTimeLimit


class _LoadedPoint(NamedTuple):
    point: SweepPoint
    settings: Settings
    algorithms: list[Algorithm]


def plan_instance(bundle_settings: str, key: Key) -> list[Row]:
    """Return the rows of one instance. `bundle_settings` is an `ExperimentBundle`'s `settings`."""
    point_index, repetition = key
    loaded = _load_point(bundle_settings, point_index)
    try:
        rows = instance_rows(loaded.settings, repetition, loaded.algorithms)
        return [loaded.point.columns | row for row in rows]
    except SofbedError as error:
        instance = f"repetition {repetition}"
        if loaded.point.values:
            instance = f"{loaded.point}, {instance}"
        raise type(error)(f"with {instance}: {error}") from None


# A worker gets many instances of one experiment, so it keeps what it loaded last.
@lru_cache(maxsize=1)
def _load_experiment(bundle_settings: str) -> _LoadedExperiment:
    bundle = UnpackedBundle(bundle_settings)
    sweep_points = list(points(bundle.experiment.settings.sweep))
    return _LoadedExperiment(bundle, sweep_points, AlgorithmsByTimeLimit())


@lru_cache(maxsize=1)
def _load_point(bundle_settings: str, point_index: int) -> _LoadedPoint:
    loaded = _load_experiment(bundle_settings)
    point = loaded.sweep_points[point_index]
    experiment = at_point(loaded.bundle.experiment, point)
    algorithms = loaded.algorithm_cache.of(experiment)
    loaded.bundle.require(planning_inputs(experiment, algorithms))
    return _LoadedPoint(point, experiment.settings, algorithms)
