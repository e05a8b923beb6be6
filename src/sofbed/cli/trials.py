"""The commands that run trials on a testbed."""

from pathlib import Path
from typing import Annotated

import typer

import sofbed
from sofbed.cli.options import (
    ExperimentFile,
    OutOption,
    RepetitionOption,
    SchedulerOption,
    print_progress,
)
from sofbed.errors import InputError


def run(
    file: ExperimentFile,
    out: OutOption = None,
    testbed: Annotated[
        Path | None,
        typer.Option(help="The inventory of the lab to run on. Default: an emulated network."),
    ] = None,
    scheduler: SchedulerOption = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Print every flow entry and command, and start nothing."),
    ] = False,
) -> None:
    """Run the experiment on an emulated network, or on a lab."""
    experiment = sofbed.load(file)
    if dry_run:
        if out or scheduler:
            raise InputError("--dry-run starts nothing, so it takes no --out or --scheduler")
        _print_dry_run(experiment, testbed)
        return
    from sofbed.cli.output import print_trials

    viewers = sofbed.run(
        experiment, out, testbed=testbed, scheduler=scheduler, progress=print_progress
    )
    print_trials(viewers)


def _print_dry_run(experiment: "sofbed.Experiment", inventory_file: Path | None) -> None:
    from sofbed.orchestrator.deployment.timeline import describe
    from sofbed.orchestrator.on_lab import admitted
    from sofbed.orchestrator.trial_matrix import trials_of
    from sofbed.testbed.lab.inventory import load

    if inventory_file is None:
        trials = trials_of(experiment)
    else:
        matrix = admitted(experiment, load(inventory_file))
        trials = map(matrix.trial, matrix.jobs())
    for trial in trials:
        print(f"# trial {trial.name}\n{trial.plan}\n\n{describe(trial)}\n")


def shell(
    file: ExperimentFile,
    command: Annotated[
        list[str] | None, typer.Argument(help="After --, a command to run instead of a shell.")
    ] = None,
    node: Annotated[
        str | None,
        typer.Option(help="The node whose host to enter. Default: the switches' namespace."),
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(help="The algorithm to use. Default: the first in the file.")
    ] = None,
    repetition: RepetitionOption = 1,
    play: Annotated[bool, typer.Option(help="Play the video once while the shell is open.")] = True,
) -> None:
    """Deploy one trial, and open a shell in its testbed."""
    from sofbed.orchestrator import shell

    trial = shell.chosen_trial(sofbed.load(file), algorithm, repetition)
    raise typer.Exit(shell.shell(trial, node, command or (), play, print_progress))
