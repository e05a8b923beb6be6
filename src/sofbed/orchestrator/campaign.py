"""Runs an experiment's trials, one after another, into a results folder."""

from collections.abc import Callable
from os import PathLike

import pandas as pd

from sofbed.errors import InputError, SofbedError, TrialError
from sofbed.measurements.folder import read_results, results_folder
from sofbed.measurements.trials import Folder, open_folder
from sofbed.orchestrator.experiment import Experiment, fingerprints, required
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.record import record_outcome, record_plan
from sofbed.orchestrator.runner import run_trial
from sofbed.orchestrator.trial import Trial, trials_of
from sofbed.testbed.emulated import doctor
from sofbed.testbed.emulated.testbed import emulate
from sofbed.vnfs.rehearsal import rehearse


def run(
    experiment: Experiment,
    out: str | PathLike[str] | None = None,
    *,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Run the trials that the folder `out` does not hold yet, and return its `viewers.csv`.

    Without `out`, a new folder under `results/` is used. The table's `attrs["folder"]` names it.
    `progress` is called with a line of text now and then.
    """
    say = progress or (lambda line: None)
    trials = list(trials_of(required(experiment)))
    pipeline = trials[0].pipeline
    for finding in doctor.examine():
        if finding.lack:
            raise SofbedError(f"this machine lacks {finding}")
    _prepare(experiment, pipeline, say)
    path = results_folder(experiment.origin.path, out)
    inputs = [*pipeline.fingerprints, *fingerprints(experiment, [t.algorithm for t in trials])]
    with open_folder(path, experiment.to_dict(), inputs) as folder:
        if done := sum(folder.holds(trial.name) for trial in trials):
            say(f"{path} already holds {done} of {len(trials)} trials, which are not run again.")
        for number, trial in enumerate(trials, 1):
            if not folder.holds(trial.name):
                say(f"Trial {number} of {len(trials)}: {trial.name}")
                _attempt(experiment, trial, folder, lambda line: say(f"  {line}"))
    return read_results(path)


def _prepare(experiment: Experiment, pipeline: Pipeline, say: Callable[[str], None]) -> None:
    clip = pipeline.clip
    if clip.repeats:
        say(f"The file is shorter than {clip.seconds:g} s, so it plays in a loop.")
    if not clip.path.exists():
        say(f"Preparing {clip.seconds:g} s of video. Later runs will reuse it.")
    try:
        clip.prepare()
    except InputError as error:
        raise experiment.origin.error(["video"], str(error)) from None
    # Under tcp nothing is lost, so any damage shows in the trial for what it is.
    if experiment.settings.delivery == "rtp" and pipeline.functions:
        try:
            rehearse(clip.path, [function.command for function in pipeline.functions])
        except InputError as error:
            raise experiment.origin.error(["chain"], str(error)) from None


def _attempt(
    experiment: Experiment, trial: Trial, folder: Folder, say: Callable[[str], None]
) -> None:
    attempt = folder.new_attempt(trial.name)
    record_plan(experiment, trial, attempt)
    logs = attempt / "logs"
    logs.mkdir()
    deployment = trial.deployment
    say(
        f"forest of cost {trial.plan.cost:.6g}: {len(deployment.rules)} rules, "
        f"{len(deployment.processes)} processes on {len(deployment.hosts)} hosts"
    )
    try:
        with emulate(trial.blueprint, logs / "testbed.log") as testbed:
            seen = run_trial(trial, testbed, logs, say)
    except TrialError as error:
        (attempt / "error.txt").write_text(f"{error}\n", encoding="utf-8")
        raise TrialError(f"trial {trial.name} failed: {error}\nIts logs are in {logs}") from None
    doubts = record_outcome(trial, seen, attempt)
    folder.keep(attempt, trial.name)
    for event, applied in seen.events:
        if applied is None:
            say(f"the trial was over before the event at {event.at:g} s")
    say(f"not trusted: {'; '.join(doubts)}" if doubts else "trusted")
