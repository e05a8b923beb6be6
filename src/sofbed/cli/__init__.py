"""The command line. Each command imports what it needs, so that help comes quickly."""

import io
import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

import sofbed
from sofbed.cli import init, lab
from sofbed.errors import InputError, SofbedError

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
ExperimentFile = Annotated[Path, typer.Argument(help="The experiment, in YAML or JSON.")]
Out = Annotated[
    Path | None,
    typer.Option(help="The results folder, resumed if unfinished. Default: new, in results/."),
]
Scheduler = Annotated[
    str | None, typer.Option(help="A Dask scheduler's address, whose workers then do the work.")
]
Repetition = Annotated[int, typer.Option(help="Whose random draws to use.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Draw = Annotated[Path | None, typer.Option(help="Draw it to this .svg, .png or .pdf file.")]


def _progress(line: str) -> None:
    print(line, file=sys.stderr)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sofbed {version('sofbed')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Stream video through multicast service forests, and measure what viewers see."""


@app.command()
def plan(
    file: ExperimentFile,
    algorithm: Annotated[
        str | None,
        typer.Option(
            help="sofda, sofda-ss, est, enemp, st, refined, optimal, sofda-distributed, "
            "or your own: package.module:function or file.py:function. "
            "Default: the file's first."
        ),
    ] = None,
    repetition: Repetition = 1,
    time_limit: Annotated[str | None, typer.Option(help="For optimal, like 30s.")] = None,
    draw: Draw = None,
    as_json: AsJson = False,
) -> None:
    """Compute and print the forest. Needs no testbed."""
    from sofbed.orchestrator.experiment import with_time_limit

    experiment = sofbed.load(file)
    if time_limit is not None:
        if (algorithm or experiment.settings.algorithms[0]) != "optimal":
            raise InputError("--time-limit applies only to --algorithm optimal")
        experiment = with_time_limit(experiment, time_limit)
    result = sofbed.plan(experiment, algorithm, repetition=repetition, draw=draw)
    print(json.dumps(result.to_dict()) if as_json else result)


@app.command()
def run(
    file: ExperimentFile,
    out: Out = None,
    testbed: Annotated[
        Path | None, typer.Option(help="A lab's inventory. Default: an emulated network.")
    ] = None,
    scheduler: Scheduler = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print every rule and command, and start nothing.")
    ] = False,
) -> None:
    """Run the experiment on an emulated network, or on a lab."""
    experiment = sofbed.load(file)
    if dry_run:
        if out or scheduler:
            raise InputError("--dry-run starts nothing, so it takes no --out or --scheduler")
        _describe(experiment, testbed)
        return
    from sofbed.cli.output import print_trials

    print_trials(
        sofbed.run(experiment, out, testbed=testbed, scheduler=scheduler, progress=_progress)
    )


def _describe(experiment: "sofbed.Experiment", testbed: Path | None) -> None:
    from sofbed.orchestrator.deployment.timeline import describe
    from sofbed.orchestrator.on_lab import admitted
    from sofbed.orchestrator.trial_matrix import trials_of
    from sofbed.testbed.lab.inventory import load

    agenda = admitted(experiment, load(testbed)) if testbed else None
    for trial in map(agenda.trial, agenda.jobs()) if agenda else trials_of(experiment):
        print(f"# trial {trial.name}\n{trial.plan}\n\n{describe(trial)}\n")


@app.command()
def simulate(
    file: ExperimentFile,
    out: Out = None,
    jobs: Annotated[int | None, typer.Option(help="Processes. Default: one for each core.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare algorithms over sweeps and repetitions. Needs no testbed."""
    from sofbed.cli.output import print_simulation

    print_simulation(
        sofbed.simulate(sofbed.load(file), out, jobs=jobs, scheduler=scheduler, progress=_progress)
    )


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(help="A results folder, finished or not.")],
) -> None:
    """Write report.html, and its tables and figures as files for a paper."""
    print(sofbed.write_report(folder))


@app.command()
def shell(
    file: ExperimentFile,
    command: Annotated[
        list[str] | None, typer.Argument(help="After --, what to run instead of a shell.")
    ] = None,
    node: Annotated[
        str | None, typer.Option(help="Whose host. Default: the switches' side.")
    ] = None,
    algorithm: Annotated[str | None, typer.Option(help="Default: the file's first.")] = None,
    repetition: Repetition = 1,
    play: Annotated[bool, typer.Option(help="Play the video once, meanwhile.")] = True,
) -> None:
    """Deploy one trial, and keep its testbed up while you look around in it."""
    from sofbed.orchestrator import shell

    trial = shell.chosen_trial(sofbed.load(file), algorithm, repetition)
    raise typer.Exit(shell.shell(trial, node, command or (), play, _progress))


@app.command()
def topology(
    source: Annotated[
        str | None,
        typer.Argument(help="A name, a topology file or an experiment. Default: list the names."),
    ] = None,
    draw: Draw = None,
    as_json: AsJson = False,
) -> None:
    """List the named networks, or show or draw one."""
    from sofbed.cli import topology_info

    if source is not None:
        topology_info.show(source, draw, as_json)
    elif draw:
        raise InputError("--draw needs a network to draw")
    else:
        topology_info.list_names(as_json)


@app.command()
def doctor() -> None:
    """Check that this machine can run the emulated testbed."""
    from sofbed.testbed.emulated.doctor import examine

    findings = list(examine())
    for finding in findings:
        print(f"MISSING  {finding}" if finding.lack else f"ok       {finding.need}")
    if any(finding.lack for finding in findings):
        raise typer.Exit(1)


app.add_typer(init.app)
app.add_typer(lab.app)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may have letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(standalone_mode=True)
    except (SofbedError, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            error = SofbedError(f"{error.filename}: {error.strerror}")
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
