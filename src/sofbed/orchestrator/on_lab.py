"""What an experiment needs of a lab, settled before its first trial."""

import shutil
from dataclasses import replace
from functools import partial

from sofbed.errors import ProgressCallback, SofbedError
from sofbed.orchestrator.deployment.timeline import as_scripted, blueprint_of
from sofbed.orchestrator.experiment import Experiment
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.testbed.lab import hosts, requirements
from sofbed.testbed.lab.inventory import Inventory
from sofbed.testbed.lab.testbed import Lab


def admitted(experiment: Experiment, inventory: Inventory) -> TrialMatrix:
    """Refuse now what the lab could not give some trial in the night."""
    agenda = TrialMatrix(experiment, partial(requirements.port_map, inventory))
    agenda.check_draws()
    for trial in map(agenda.trial, agenda.jobs()):
        if trial.settings.capture:
            raise experiment.origin.error(
                ["capture"], "works on the emulated testbed only. Use tcpdump"
            )
        rules = (rule for _, deployment in as_scripted(trial) for rule in deployment.rules)
        requirements.require(inventory, blueprint_of(trial), rules)
    return agenda


def try_out(agenda: TrialMatrix, lab: Lab, say: ProgressCallback) -> None:
    """With every host of the first trial's network, whether or not that trial uses it."""
    if not shutil.which("ffmpeg"):
        raise SofbedError("this machine lacks FFmpeg, which prepares the clip")
    first = blueprint_of(agenda.trial(next(agenda.jobs())))
    everyone = tuple(hosts.static_hosts(lab.inventory, first.network.nodes))
    say(lab.check(replace(first, hosts=everyone, files={}))[0])
