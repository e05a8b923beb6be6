"""One attempt at a trial on the emulated testbed or on a lab, written into a folder."""

import gc
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from sofbed.errors import ProgressCallback, SofbedError, TrialError
from sofbed.measurements.files import safe_file_name, write_text
from sofbed.measurements.inputs import Input
from sofbed.measurements.trial_store import ERROR_FILE
from sofbed.orchestrator.deployment.timeline import as_scripted, blueprint_of
from sofbed.orchestrator.deployment.trial import Trial, TrialKey
from sofbed.orchestrator.pipeline import prepare
from sofbed.orchestrator.recording.record import notes_on, record_outcome, record_plan
from sofbed.orchestrator.runtime.runner import run_trial
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.testbed.emulated import doctor
from sofbed.testbed.emulated.testbed import emulate
from sofbed.testbed.lab.testbed import Lab
from sofbed.testbed.spec import TestbedSpec
from sofbed.testbed.versions import machine_provenance


@cache
def require_testbed() -> None:
    for finding in doctor.examine():
        if finding.problem:
            raise SofbedError(f"this machine lacks {finding}")


def attempt(
    agenda: TrialMatrix,
    job: TrialKey,
    inputs: Sequence[Input],
    folder: Path,
    say: ProgressCallback,
    lab: Lab | None = None,
) -> None:
    """The folder gets an outcome, or else the error that failed the trial."""
    try:
        trial = agenda.trial(job)
    except SofbedError as error:  # a user's algorithm may fail on one draw alone
        write_text(folder / ERROR_FILE, f"{error}\n")
        return
    gc.collect()  # the last trial's leavings, so that no collection pauses this one
    prepare(trial.experiment, trial.pipelines.values(), say)
    record_plan(trial, inputs, folder)
    (logs := folder / "logs").mkdir()
    _, deployment = next(as_scripted(trial))
    say(
        f"forest of cost {trial.plan.cost:.6g}: {len(deployment.rules)} rules, "
        f"{len(deployment.processes)} processes on {len(deployment.hosts)} hosts"
    )
    try:
        spec = capturing(trial, folder)
        with lab.testbed(spec, logs) if lab else emulate(spec, logs / "testbed.log") as testbed:
            seen = run_trial(trial, testbed, logs, say)
        record_outcome(trial, seen, seen.readings.provenance or machine_provenance(), folder)
    except TrialError as error:
        write_text(folder / ERROR_FILE, f"{error}\n")
        return
    for note in notes_on(trial, seen):
        say(note)


def capturing(trial: Trial, folder: Path) -> TestbedSpec:
    captures = {
        (a, b): folder.absolute() / "captures" / f"{safe_file_name(a)}+{safe_file_name(b)}.pcap"
        for a, b in trial.settings.capture
    }
    if captures:
        (folder / "captures").mkdir()
    return replace(blueprint_of(trial), captures=captures)
