"""Plans every point of a sweep in every repetition, without a testbed, into a results folder."""

import time
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from functools import partial
from os import PathLike

import pandas as pd

from sofbed.errors import InputError, ProgressCallback, SofbedError, warn_once
from sofbed.measurements.folder import read_results, results_folder
from sofbed.measurements.inputs import Input
from sofbed.measurements.report import write_report
from sofbed.measurements.simulation_store import Key, Row, SimulationStore, open_simulation_store
from sofbed.orchestrator import draws
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.config.sweep import points
from sofbed.orchestrator.config.topology import caveat
from sofbed.orchestrator.experiment import (
    Experiment,
    algorithms_of,
    at_point,
    event_error_context,
    planning_inputs,
    require_experiment,
    sweep_error_context,
)
from sofbed.orchestrator.parallel import cluster, workers
from sofbed.orchestrator.parallel.bundle import ExperimentBundle
from sofbed.orchestrator.scenarios.event_resolution import resolve_events
from sofbed.orchestrator.scenarios.forest_events import InfeasibleEventError
from sofbed.orchestrator.scenarios.scenario import sample_scenario
from sofbed.units import format_approximate_time

_PROGRESS_EVERY_S = 2
_MOST_LOSSES = 3  # of one draw with its worker, before the draw is taken for the cause
_ONLY_STREAMED = (
    *("delivery", "congestion_control", "player", "adapt", "timeout"),
    *("background", "capture", "retries"),
)
Results = Generator[tuple[Key, list[Row]], None, None]


def simulate(
    experiment: Experiment,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
) -> pd.DataFrame:
    """Make the plans that the folder `out` does not hold yet, and return its `plans.csv`.

    `jobs` is how many processes plan: by default, one for each core. The rest is as for `run`.
    """
    settings, say = require_experiment(experiment).settings, progress or (lambda line: None)
    if jobs is not None and (jobs < 1 or scheduler is not None):
        raise InputError("jobs must be at least 1, and does not go with a scheduler")
    _tell_of_idle_keys(experiment)
    grid = list(points(settings.sweep))
    inputs, abouts = dict.fromkeys(planning_inputs(experiment, algorithms_of(experiment))), set()
    for point in grid:
        own = at_point(experiment, point)
        inputs |= dict.fromkeys(planning_inputs(own, ()))
        if own.settings.has_forest_events:
            with sweep_error_context(experiment, point):
                _refuse_impossible(own)
        abouts.add(own.settings.topology.description)
    path = results_folder(experiment.origin.path, out)
    with open_simulation_store(path, experiment.to_dict(), list(inputs), caveat(abouts)) as journal:
        # Repetitions outermost, so that an unfinished table is even, and the time left true.
        every = [(p, r + 1) for r in range(settings.repetitions) for p in range(len(grid))]
        keys = [key for key in every if key not in journal.done]
        if journal.done:
            say(f"{path} already holds {len(journal.done)} of {len(every)} draws.")
        try:
            if keys and scheduler is not None:
                _fill(journal, _on(scheduler, experiment, list(inputs), keys, say), len(every), say)
            elif keys:
                _fill(journal, _here(jobs, experiment, list(inputs), keys, say), len(every), say)
        finally:
            journal.write_table()
        table = read_results(path)
        if (table["unsolved"] != "").all():
            raise experiment.origin.error([], f"no draw has a solution: {table['unsolved'][0]}")
        write_report(path)
    return table


def _refuse_impossible(experiment: Experiment) -> None:
    """An event that no draw allows is a mistake. One that some allow leaves the others unsolved."""
    settings = experiment.settings
    for repetition in range(settings.repetitions, 0, -1):
        scenario = sample_scenario(settings, repetition)
        with (
            event_error_context(experiment, ""),
            suppress(*[InfeasibleEventError] * (repetition > 1)),
        ):
            list(resolve_events(settings, scenario, repetition))
            return


def _tell_of_idle_keys(experiment: Experiment) -> None:
    settings = experiment.settings
    given = {key for grid in settings.sweep or () for key in grid}
    given |= {key for key, value in settings if value != Settings.model_fields[key].default}
    given |= {f"video.{key}" for key in settings.video.model_dump(exclude_defaults=True)}
    idle = {key for key in given if key.partition(".")[0] in _ONLY_STREAMED}
    idle |= {key for key in given if key.startswith("video.")} - {"video.bitrate"}
    idle -= {"video.duration"} if settings.streams else set()
    idle |= {f"the event at {event.at:g} s" for event in settings.events if event.is_fault}
    if idle:
        warn_once(f"a simulation streams no video, so it has no use for {', '.join(sorted(idle))}")


def _here(
    jobs: int | None,
    experiment: Experiment,
    inputs: Sequence[Input],
    keys: list[Key],
    say: ProgressCallback,
) -> Results:
    processes = min(jobs or workers.cores(), len(keys))
    say(f"Planning {len(keys)} draws, {processes} at a time.")
    settings = ExperimentBundle(experiment, inputs, shared_disk=True).settings
    return workers.completed(partial(draws.planned, settings), keys, processes)


def _on(
    scheduler: str,
    experiment: Experiment,
    inputs: Sequence[Input],
    keys: list[Key],
    say: ProgressCallback,
) -> Results:
    parcel, queue, losses = ExperimentBundle(experiment, inputs), deque(keys), Counter[Key]()
    with cluster.connected(scheduler, parcel.deliver, say) as there:
        say(f"Planning {len(keys)} draws on the workers of {scheduler}.")
        for key, rows in there.completed(
            queue, lambda key, _: (draws.planned, parcel.settings, key), one_per_machine=False
        ):
            if not isinstance(rows, cluster.Lost):
                yield key, rows
                continue
            losses[key] += 1
            if losses[key] == _MOST_LOSSES:
                raise SofbedError(f"repetition {key[1]} took {_MOST_LOSSES} workers down with it")
            queue.appendleft(key)


def _fill(journal: SimulationStore, results: Results, total: int, say: ProgressCallback) -> None:
    start = reported = time.monotonic()
    with closing(results):
        for count, (key, rows) in enumerate(results, 1):
            journal.add(key, rows)
            now, left = time.monotonic(), total - len(journal.done)
            if not left:
                say(f"{total} of {total} draws, in {format_approximate_time(now - start)}")
            elif now - reported > max(_PROGRESS_EVERY_S, (now - start) / 10):
                journal.write_table()
                reported, seconds = now, (now - start) / count * left
                time_left = format_approximate_time(seconds)
                say(f"{total - left} of {total} draws, about {time_left} left")
