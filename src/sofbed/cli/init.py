"""The commands that help to write a first file."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sofbed.errors import InputError

app = typer.Typer()
_PACKAGE = Path(__file__).parents[1]


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="What to call it.")] = Path("experiment.yaml"),
    examples: Annotated[
        bool, typer.Option("--examples", help="Put a copy of examples/ beside it.")
    ] = False,
) -> None:
    """Write a commented experiment to start from, and its schema for your editor."""
    if file.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{file} must end in .yaml")
    texts = {file: (_PACKAGE / "cli/starter.yaml").read_text()}
    home = next(own for own in (_PACKAGE, _PACKAGE.parents[1]) if (own / "examples").is_dir())
    for own in sorted(home.glob("examples/**/*.*")) if examples else ():
        if own.suffix in (".yaml", ".py"):
            texts[file.parent / own.relative_to(home)] = own.read_text()
    if taken := [path for path in texts if path.exists()]:
        raise InputError(f"{taken[0]} is there already, and nothing was written")
    for path, text in (texts | {file.with_name("experiment.schema.json"): _schema(False)}).items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    print(f"Wrote {file}. Try `sofbed plan` or `sofbed run` on it.")


@app.command()
def schema(
    inventory: Annotated[bool, typer.Option("--inventory", help="That of inventories.")] = False,
) -> None:
    """Print the JSON Schema of experiment files."""
    print(_schema(inventory), end="")


def _schema(inventory: bool) -> str:
    from sofbed.orchestrator.config.settings import Settings
    from sofbed.schema import schema_of
    from sofbed.testbed.lab.inventory import Inventory

    model, what = (Inventory, "inventory") if inventory else (Settings, "experiment")
    return json.dumps(schema_of(model, f"A sofbed {what}"), indent=1) + "\n"
