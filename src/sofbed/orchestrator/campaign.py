"""Runs an experiment's trials into a results folder, and tries again those that went wrong."""

import time
from collections import Counter, deque
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from sofbed.errors import InputError, ProgressCallback, TrialError
from sofbed.measurements.files import write_text
from sofbed.measurements.folder import read_results, results_folder
from sofbed.measurements.inputs import Input
from sofbed.measurements.report import write_report
from sofbed.measurements.trial_store import ERROR_FILE, Attempt, TrialStore, open_trial_store
from sofbed.orchestrator import on_lab, remote, resume
from sofbed.orchestrator.attempt import attempt, require_testbed
from sofbed.orchestrator.config.topology import caveat
from sofbed.orchestrator.deployment.trial import TrialKey
from sofbed.orchestrator.experiment import Experiment, require_experiment, sweep_error_context
from sofbed.orchestrator.parallel import cluster
from sofbed.orchestrator.parallel.bundle import ExperimentBundle
from sofbed.orchestrator.pipeline import prepare
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.testbed.lab import inventory
from sofbed.testbed.lab.testbed import Lab, lock_lab
from sofbed.units import format_approximate_time

_HOPELESS = 3  # trials in a row that fail in every attempt


def run(
    experiment: Experiment,
    out: str | PathLike[str] | None = None,
    *,
    testbed: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
) -> pd.DataFrame:
    """Run the trials that the folder `out` does not hold yet, and return its `viewers.csv`.

    Without `out`, a new folder under `results/` is used. The table's `attrs["folder"]` names it.
    `testbed` is a lab's inventory. Without one, the network is emulated.
    `scheduler` is the address of a Dask scheduler, whose workers then run the trials.
    `progress` is called with a line of text now and then.
    """
    say = progress or (lambda line: None)
    experiment = resume.with_stored_sweep(require_experiment(experiment), out)
    if testbed is None:
        (agenda := TrialMatrix(experiment)).check_draws()
        if scheduler is None:
            require_testbed()
        return _run(agenda, out, scheduler, None, say)
    if scheduler is not None:
        raise InputError("a lab runs one trial at a time, so it takes no scheduler")
    agenda = on_lab.admitted(experiment, own := inventory.load(testbed))
    with lock_lab(own) as lab:
        on_lab.try_out(agenda, lab, say)
        return _run(agenda, out, None, lab, say)


def _run(
    agenda: TrialMatrix,
    out: str | PathLike[str] | None,
    scheduler: str | None,
    lab: Lab | None,
    say: ProgressCallback,
) -> pd.DataFrame:
    experiment = agenda.experiment
    if any(own.clip.repeats for some in agenda.pipelines for own in some.values()):
        say("The file is shorter than the video's duration, so it plays in a loop.")
    if scheduler is None:
        for point, variant, pipelines in zip(
            agenda.points, agenda.variants, agenda.pipelines, strict=True
        ):
            with sweep_error_context(experiment, point):
                prepare(variant, pipelines.values(), say)
    path, inputs = results_folder(experiment.origin.path, out), agenda.inputs()
    inputs += [Input("the lab", lab.inventory.sha256, None)] if lab else []
    about = caveat({variant.settings.topology.description for variant in agenda.variants})
    with open_trial_store(path, resume.settings_for(experiment, path), inputs, about) as folder:
        campaign = _Campaign(agenda, folder, say)
        if scheduler is None:
            campaign.run_here(inputs, lab)
        else:
            campaign.run_on(scheduler, inputs)
        folder.write_tables()
        write_report(path)
    if campaign.failed:
        last = campaign.failed[-1]
        raise TrialError(
            f"trial {last.trial} failed: {last.because}\nIts logs are in {path / last.folder}. "
            f"{campaign.missing} of {campaign.total} trials are missing; the same command runs them"
        )
    return read_results(path)


class _Campaign:
    def __init__(self, agenda: TrialMatrix, folder: TrialStore, say: ProgressCallback) -> None:
        self._agenda, self._folder, self._say = agenda, folder, say
        self._tries = 1 + agenda.experiment.settings.retries
        self._failures = Counter[TrialKey]()  # in this run: a later one may find the fault mended
        self._failed_in_a_row = 0
        self.failed: list[Attempt] = []
        jobs = list(agenda.jobs())
        self._queue = deque(job for job in jobs if not self._settled(job))
        self.total, self.missing = len(jobs), len(self._queue)
        self._start, self._at_start = time.monotonic(), self.missing
        if held := self.total - self.missing:
            say(f"{folder.path} already holds {held} of {self.total} trials, which are kept.")

    def run_here(self, inputs: Sequence[Input], lab: Lab | None) -> None:
        while self._queue:
            job = self._queue.popleft()
            attempt(self._agenda, job, inputs, self._begin(job), lambda s: self._say(f"  {s}"), lab)
            self._finish(job)

    def run_on(self, scheduler: str, inputs: Sequence[Input]) -> None:
        parcel = ExperimentBundle(self._agenda.experiment, inputs)
        folders: dict[TrialKey, Path] = {}

        def call(job: TrialKey, worker: str) -> cluster.Call:
            folders[job] = self._begin(job, f" on {worker}")
            return remote.attempt_there, parcel.settings, job, folders[job].name

        with cluster.connected(scheduler, parcel.deliver, self._say) as workers:
            for job, result in workers.completed(self._queue, call, one_per_machine=True):
                if isinstance(result, cluster.Lost):
                    write_text(folders.pop(job) / ERROR_FILE, f"{result}\n")
                else:
                    remote.unpack(result, folders.pop(job))
                self._finish(job)

    def _begin(self, job: TrialKey, where: str = "") -> Path:
        name, point = self._agenda.name(job), self._agenda.points[job.point]
        folder, left = self._folder.new_attempt(name), len(self._queue) + 1
        line = f"Trial {self.total - left + 1} of {self.total}: {name}{where}"
        line += f" ({point})" * bool(point.values)
        line += f", attempt {folder.suffix[1:]}" * (folder.suffix != ".1")
        if done := self._at_start - self.missing:
            time_left = format_approximate_time((time.monotonic() - self._start) / done * left)
            line += f". About {time_left} left"
        self._say(line)
        return folder

    def _finish(self, job: TrialKey) -> None:
        last = self._folder.attempts(self._agenda.name(job))[-1]
        self._say(f"  {last.trial}: {last.verdict}" + f": {last.because}" * bool(last.because))
        self._failures[job] += last.verdict == "failed"
        if self._settled(job):
            self.missing -= 1
            self._failed_in_a_row = 0
        elif self._failures[job] < self._tries:
            self._queue.appendleft(job)
        else:
            self.failed.append(last)
            self._failed_in_a_row += 1
            if self._failed_in_a_row >= _HOPELESS:
                self._queue.clear()

    def _settled(self, job: TrialKey) -> bool:
        """Keep a trusted attempt, or the last whole one if there are to be no more."""
        if self._folder.holds(name := self._agenda.name(job)):
            return True
        whole = [own for own in self._folder.attempts(name) if own.verdict.endswith("trusted")]
        spent = len(whole) + self._failures[job] >= self._tries
        if whole and (whole[-1].verdict == "trusted" or spent):
            self._folder.keep(whole[-1])
        return self._folder.holds(name)
