"""What an experiment needs of a lab, settled before its first trial."""

import shutil
from dataclasses import replace
from functools import partial

from sofbed.errors import Say, SofbedError
from sofbed.orchestrator.deploying.agenda import Agenda
from sofbed.orchestrator.deploying.production import as_scripted, blueprint_of
from sofbed.orchestrator.scenarios.experiment import Experiment
from sofbed.testbed.lab import fit, hosts
from sofbed.testbed.lab.inventory import Inventory
from sofbed.testbed.lab.testbed import Lab


def admitted(experiment: Experiment, inventory: Inventory) -> Agenda:
    """Refuse now what the lab could not give some trial in the night."""
    agenda = Agenda(experiment, partial(fit.wiring, inventory))
    agenda.check_draws()
    for trial in map(agenda.trial, agenda.jobs()):
        if trial.settings.capture:
            raise experiment.origin.error(
                ["capture"], "works on the emulated testbed only. Use tcpdump"
            )
        rules = (rule for _, deployment in as_scripted(trial) for rule in deployment.rules)
        fit.require(inventory, blueprint_of(trial), rules)
    return agenda


def try_out(agenda: Agenda, lab: Lab, say: Say) -> None:
    """With every host of the first trial's network, whether or not that trial uses it."""
    if not shutil.which("ffmpeg"):
        raise SofbedError("this machine lacks FFmpeg, which prepares the clip")
    first = blueprint_of(agenda.trial(next(agenda.jobs())))
    everyone = tuple(hosts.standing(lab.inventory, first.network.nodes))
    say(lab.check(replace(first, hosts=everyone, files={}))[0])
