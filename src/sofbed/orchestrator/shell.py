"""Keeps a trial's testbed up while a person, or a command, looks around in it."""

import os
import signal
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sofbed.errors import InputError, ProgressCallback, TrialError, suggestion
from sofbed.measurements.folder import results_folder
from sofbed.orchestrator.attempt import capturing, require_testbed
from sofbed.orchestrator.deployment.timeline import as_scripted
from sofbed.orchestrator.deployment.trial import Trial, TrialKey
from sofbed.orchestrator.experiment import (
    Experiment,
    existing_repetition,
    overridden,
    reference_of,
)
from sofbed.orchestrator.pipeline import prepare
from sofbed.orchestrator.recording.record import record_plan
from sofbed.orchestrator.runtime.runner import run_trial
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.testbed.emulated.testbed import emulate


def chosen_trial(experiment: Experiment, algorithm: str | None, repetition: int) -> Trial:
    """With the file's own values, whatever it sweeps."""
    alone = overridden(experiment, algorithms=(reference_of(experiment, algorithm),), sweep=None)
    return TrialMatrix(alone).trial(TrialKey(existing_repetition(experiment, repetition), 0, 0))


def shell(
    trial: Trial, node: str | None, command: Sequence[str], play: bool, say: ProgressCallback
) -> int:
    """Returns the command's exit status. Nothing is measured, since looking disturbs."""
    nodes = trial.scenario.network.nodes
    if node is not None and node not in nodes:
        raise InputError(f'no node "{node}" in the topology.{suggestion(node, nodes)}')
    require_testbed()
    prepare(trial.experiment, trial.pipelines.values(), say)
    folder = results_folder(trial.experiment.origin.path, None)
    record_plan(trial, (), folder)
    (logs := folder / "logs").mkdir()
    leaving = threading.Event()

    def stream() -> None:
        try:
            run_trial(trial, testbed, logs, lambda line: None)
            say("The video has ended. The testbed stays up until you leave.")
        except (TrialError, OSError) as error:
            if not leaving.is_set():
                say(f"The trial failed: {error}")

    with emulate(
        replace(capturing(trial, folder), hosts=nodes, used_switches=None), logs / "testbed.log"
    ) as testbed:
        testbed.install(next(as_scripted(trial))[1].rules + trial.background.rules)
        testbed.start_measuring()
        if play:
            threading.Thread(target=stream, daemon=True).start()
        say(f"Rules, commands and logs are in {folder}. `on NODE` opens a shell on any host.")
        inside = [] if node is None else ["on", node]
        inside += command or [os.environ.get("SHELL", "/bin/sh")]
        interrupt = signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for what runs inside
        try:
            return subprocess.run(testbed.command_inside(inside)).returncode
        finally:
            signal.signal(signal.SIGINT, interrupt)
            leaving.set()
            with suppress(TrialError):
                testbed.stop_measuring()  # which completes the captures
