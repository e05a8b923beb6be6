"""The command line. Each command imports what it needs, so that help comes quickly."""

import json
import math
import sys
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import sofbed
from sofbed.errors import InputError, SofbedError

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
ExperimentFile = Annotated[Path, typer.Argument(help="The experiment, in YAML or JSON.")]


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
    algorithm: Annotated[str | None, typer.Option(help="Default: the file's first.")] = None,
    repetition: Annotated[int, typer.Option(help="Whose random draws to use.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compute and print the forest. Needs no testbed."""
    result = sofbed.plan(sofbed.load(file), algorithm, repetition=repetition)
    print(json.dumps(result.to_dict()) if as_json else result)


@app.command()
def run(
    file: ExperimentFile,
    out: Annotated[
        Path | None,
        typer.Option(help="The results folder, resumed if unfinished. Default: new, in results/."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print every rule and command, and start nothing.")
    ] = False,
) -> None:
    """Run the experiment on an emulated network."""
    experiment = sofbed.load(file)
    if dry_run:
        from sofbed.orchestrator.trial import trials_of

        for trial in list(trials_of(experiment)):
            print(f"# trial {trial.name}\n{trial.plan}\n\n{trial.deployment}\n")
        return
    table = sofbed.run(experiment, out, progress=lambda line: print(line, file=sys.stderr))
    _print_summary(table)


@app.command()
def doctor() -> None:
    """Check that this machine can run the emulated testbed."""
    from sofbed.testbed.emulated.doctor import examine

    findings = list(examine())
    for finding in findings:
        print(f"MISSING  {finding}" if finding.lack else f"ok       {finding.need}")
    if any(finding.lack for finding in findings):
        raise typer.Exit(1)


def _print_summary(results: "pd.DataFrame") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def seconds(value: float) -> str:
        return "never" if math.isnan(value) else f"{value:.2f} s"

    table = Table(box=None, pad_edge=False)
    for heading in "trial", "viewer":
        table.add_column(heading, overflow="fold")
    for heading in "startup", "stalls", "rebuffering", "played", "skipped", "trusted":
        table.add_column(heading, justify="right", overflow="fold")
    doubts = {}
    for row in results.to_dict("records"):
        trial = f"{row['algorithm']}-{row['repetition']}"
        times = [seconds(row[column]) for column in ("rebuffering_s", "played_s", "skipped_s")]
        cells = trial, row["destination"], seconds(row["startup_s"]), str(row["stalls"]), *times
        table.add_row(*map(Text, cells), "yes" if row["trusted"] else "NO")
        if not row["trusted"]:
            doubts[trial] = row["untrusted_because"]
    print()
    Console().print(table)
    for trial, reasons in doubts.items():
        print(f"\n{trial} is not trusted: {reasons}")
    print(f"\nResults, snapshots and logs are in {results.attrs['folder']}")


def main() -> None:
    try:
        app(standalone_mode=True)
    except (SofbedError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
