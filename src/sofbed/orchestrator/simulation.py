"""Plans every point of a sweep in every repetition, without a testbed, into a results folder."""

import json
import logging
import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sofbed.errors import InputError, SofbedError, tell
from sofbed.forest.algorithms import Algorithm, algorithm
from sofbed.measurements.folder import read_results, results_folder
from sofbed.measurements.simulations import Journal, Layout, Row, open_journal
from sofbed.orchestrator import workers
from sofbed.orchestrator.document import Origin, Place
from sofbed.orchestrator.draws import rows_of
from sofbed.orchestrator.experiment import Experiment, algorithms_of, fingerprints, required
from sofbed.orchestrator.settings import Settings
from sofbed.orchestrator.sweep import Point, points

_PROGRESS_EVERY_S = 2
_ONLY_STREAMED = "delivery", "congestion_control", "player", "events", "timeout"


class _Task(NamedTuple):
    point: int
    repetition: int
    settings: str  # as JSON
    folder: Path
    inputs: frozenset[str]
    where: str


def simulate(
    experiment: Experiment,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Make the plans that the folder `out` does not hold yet, and return its `plans.csv`.

    `out` and `progress` are as for `run`. `jobs` is how many processes plan: by default, one for
    each core.
    """
    settings, say = required(experiment).settings, progress or (lambda line: None)
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    _tell_of_idle_keys(experiment)
    base, grid = experiment.to_dict(), list(points(settings.sweep))
    inputs, abouts = fingerprints(experiment, algorithms_of(experiment)), set()
    for point in grid:
        own = _at(experiment, base, point)
        inputs += [sha256 for sha256 in fingerprints(own, ()) if sha256 not in inputs]
        abouts.add(own.settings.topology.about or own.settings.topology.base_network.about)
    layout = Layout([list(keys) for keys in settings.sweep or [{}]], bool(settings.online))
    path = results_folder(experiment.origin.path, out)
    with open_journal(path, layout, base, inputs) as journal:
        total = len(grid) * settings.repetitions
        if journal.done:
            say(f"{path} already holds {len(journal.done)} of {total} draws.")
        processes = min(jobs or workers.cores(), total - len(journal.done))
        tasks = (
            _Task(
                number,
                repetition,
                json.dumps(point.applied(base)),
                experiment.origin.folder.resolve(),
                frozenset(inputs),
                "".join(f"{key} = {value}, " for key, value in point.labels.items()),
            )
            # Repetitions outermost, so that an unfinished table is even, and the time left true.
            for repetition in range(1, settings.repetitions + 1)
            for number, point in enumerate(grid)
            if (number, repetition) not in journal.done
        )
        try:
            if processes:
                say(f"Planning {total - len(journal.done)} draws, {processes} at a time.")
                _fill(journal, grid, workers.completed(_draw, tasks, processes), total, say)
        finally:
            summary = journal.write_tables()
        table = read_results(path)
        if (table["unsolved"] != "").all():
            raise experiment.origin.error([], f"no draw has a solution: {table['unsolved'][0]}")
        from sofbed.measurements.pictures.curves import plot_summary  # not for the workers

        stand_ins = sorted(f"The network is {about}" for about in abouts if "stand-in" in about)
        about = (
            "Some networks are stand-ins" if stand_ins and len(abouts) > 1 else "".join(stand_ins)
        )
        plot_summary(summary, layout, about, path / "plots")
    return table


def _tell_of_idle_keys(experiment: Experiment) -> None:
    settings = experiment.settings
    given = {key for grid in settings.sweep or () for key in grid}
    given |= {key for key, value in settings if value != Settings.model_fields[key].default}
    given |= {f"video.{key}" for key in settings.video.model_dump(exclude_defaults=True)}
    idle = {key for key in given if key.partition(".")[0] in _ONLY_STREAMED}
    idle |= {key for key in given if key.startswith("video.")} - {"video.bitrate"}
    if idle:
        tell(f"a simulation streams no video, so it has no use for {', '.join(sorted(idle))}")


def _at(experiment: Experiment, base: dict[str, Any], point: Point) -> Experiment:
    try:
        return Experiment.of(point.applied(base), Origin(folder=experiment.origin.folder))
    except (InputError, ValueError) as error:
        # The key that the error speaks of, or else the first.
        named = [key for key in point.values if str(error).startswith(key.partition(".")[0])]
        values = ", ".join(f"{key} = {value}" for key, value in point.labels.items())
        place: Place = ["sweep", point.grid, *(named or list(point.values))[:1]]
        raise experiment.origin.error(place, f"with {values}: {error}") from None


def _fill(
    journal: Journal,
    grid: list[Point],
    results: Generator[tuple[_Task, list[Row]], None, None],
    total: int,
    say: Callable[[str], None],
) -> None:
    start = reported = time.monotonic()
    with closing(results):
        for count, (task, rows) in enumerate(results, 1):
            point = grid[task.point]
            labels = {"sweep": point.grid + 1, **point.labels}
            journal.add((task.point, task.repetition), [labels | row for row in rows])
            now, left = time.monotonic(), total - len(journal.done)
            if not left:
                say(f"{total} of {total} draws, in {now - start:.0f} s")
            elif now - reported > max(_PROGRESS_EVERY_S, (now - start) / 10):
                reported, seconds = now, (now - start) / count * left
                say(f"{total - left} of {total} draws, about {seconds:.0f} s left")


# The rest runs in the workers.

_algorithm = lru_cache(maxsize=None)(algorithm)


@lru_cache(maxsize=1)
def _experiment(settings: str, folder: Path) -> Experiment:
    return Experiment.of(json.loads(settings), Origin(folder=folder))


def _draw(task: _Task) -> list[Row]:
    logging.getLogger("sofbed").disabled = True  # the parent has told all
    experiment = _experiment(task.settings, task.folder)
    settings = experiment.settings
    algorithms: list[Algorithm] = [
        _algorithm(name, settings.time_limit, task.folder) for name in settings.algorithms
    ]
    if not task.inputs.issuperset(fingerprints(experiment, algorithms)):
        raise InputError("a topology's or an algorithm's file changed during the simulation")
    try:
        return list(rows_of(settings, task.repetition, algorithms))
    except SofbedError as error:
        raise type(error)(f"with {task.where}repetition {task.repetition}: {error}") from None
