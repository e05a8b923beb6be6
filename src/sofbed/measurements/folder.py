"""Claims and reads results folders of either kind. `docs/results.md` gives their layout."""

import fcntl
import itertools
import json
import os
import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd

from sofbed.errors import InputError, warn_once
from sofbed.forest.algorithms import DISTRIBUTED
from sofbed.measurements.files import DRAFT, unescape_cell, write_json, write_stream, write_yaml
from sofbed.measurements.inputs import Input, with_portable_paths

FORMAT = 1
Kind = Literal["trials", "simulation"]
TABLES = {"trials": "viewers.csv", "simulation": "plans.csv"}
_MANIFEST = "results.json"
_TEXTS = "algorithm", "destination", "untrusted_because", "trial", "notes", "unsolved", "change"


class TableSchema(NamedTuple):
    grids: list[list[str]]  # the settings that each grid of the sweep varies
    online: bool
    events: bool = False  # a simulation's, with a row for each
    distributed: bool = False

    @classmethod
    def of(cls, settings: dict[str, Any], kind: Kind) -> "TableSchema":
        grids = [list(grid) for grid in settings.get("sweep", [{}])]
        events = "streams" in settings or any({"events", "streams"} & {*grid} for grid in grids)
        events |= any(not {"link", "vm"} & own.keys() for own in settings.get("events", ()))
        distributed = DISTRIBUTED in settings.get("algorithms", ())
        return cls(grids, "online" in settings, events and kind == "simulation", distributed)

    @property
    def steps(self) -> list[str]:
        """The column that counts a draw's plans, if it has several."""
        return ["request"] if self.online else ["event"] * self.events

    @property
    def point(self) -> list[str]:
        """The columns that tell the points apart."""
        keys = list(dict.fromkeys(key for grid in self.grids for key in grid))
        return ["sweep"] * bool(keys) + keys + self.steps


def results_folder(experiment_file: Path | None, out: str | PathLike[str] | None) -> Path:
    name = experiment_file.stem if experiment_file else "experiment"
    return unused_folder(Path("results"), name) if out is None else Path(out)


def unused_folder(parent: Path, name: str) -> Path:
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    suffixes = itertools.chain([""], (f"-{n}" for n in itertools.count(2)))
    return create_first_unused(parent / f"{stem}{suffix}" for suffix in suffixes)


def create_first_unused(paths: Iterator[Path]) -> Path:
    while True:
        with suppress(FileExistsError):
            (path := next(paths)).mkdir(parents=True)
            return path


@contextmanager
def claim_folder(
    path: Path, kind: Kind, settings: dict[str, Any], inputs: Sequence[Input], about: str = ""
) -> Iterator[None]:
    """Claim a folder that is new, empty, or this very experiment's. `inputs` are files' hashes."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be a results folder: {error.strerror}") from None
    with lock_if_idle(path) as idle:
        if not idle:
            raise InputError(f"another run is writing to {path}")
        _claim(path, kind, settings, inputs, about)
        try:
            yield
        except KeyboardInterrupt:
            warn_once(f"Interrupted. What was finished is kept. To go on, run it with --out {path}")
            raise


def _claim(
    path: Path, kind: Kind, settings: dict[str, Any], inputs: Sequence[Input], about: str
) -> None:
    settings, hashes = with_portable_paths(settings, inputs), {own.sha256 for own in inputs}
    if (path / _MANIFEST).exists():
        held = read_manifest(path)
        if held["kind"] != kind:
            raise InputError(f"{path} holds the results of another command. Choose another folder")
        before = held["experiment"]
        changed = [key for key in before | settings if _text(before, key) != _text(settings, key)]
        changed += ["the content of a file, or the testbed"] * (
            {own["sha256"] for own in held["inputs"]} != hashes
        )
        if changed:
            raise InputError(
                f"{path} holds another experiment's results (it differs in "
                f"{', '.join(changed)}). Choose another folder"
            )
    elif any(entry.name != _MANIFEST + DRAFT for entry in path.iterdir()):
        raise InputError(f"{path} is not empty, and is not a results folder. Choose another")
    else:
        files = [{"from": own.reference, "sha256": own.sha256, "copy": own.home} for own in inputs]
        manifest = {"format": FORMAT, "sofbed": version("sofbed"), "kind": kind, "about": about}
        machine = {"Python": platform.python_version(), "cores": os.cpu_count()}
        manifest["machine"] = machine | {name: version(name) for name in ("numpy", "scipy")}
        write_json(path / _MANIFEST, manifest | {"inputs": files, "experiment": settings})
    for own in inputs:
        if own.path and own.home and not (copy := path / own.home).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with own.path.open("rb") as original:
                write_stream(copy, original)
            copy.chmod(own.path.stat().st_mode & 0o777)
    if not (path / "experiment.yaml").exists():
        write_yaml(path / "experiment.yaml", settings)


def _text(settings: dict[str, Any], key: str) -> str:
    """Order counts: that of a sweep's keys numbers its points."""
    return json.dumps(settings.get(key))


@contextmanager
def lock_if_idle(path: Path) -> Iterator[bool]:
    """Whether no run is writing to the folder. If none is, none can start meanwhile."""
    lock = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            idle = True
        except BlockingIOError:
            idle = False
        yield idle
    finally:
        os.close(lock)


def read_results(folder: str | PathLike[str]) -> pd.DataFrame:
    """A results folder's `viewers.csv`, or a simulation's `plans.csv`."""
    return read_table(Path(folder))


def read_table(path: Path, labels: Sequence[str] = ()) -> pd.DataFrame:
    """The columns in `labels` stay text too."""
    file, texts = path / TABLES[read_manifest(path)["kind"]], {*_TEXTS, *labels}
    try:
        columns = pd.read_csv(file, nrows=0).columns
        table = pd.read_csv(
            file,
            dtype={c: "float64" for c in columns if c.endswith("_s")}
            | {c: "str" for c in columns if c in texts},
            keep_default_na=False,  # a node may be called NA
            na_values={column: [""] for column in columns if column not in texts},
            low_memory=False,
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {error}") from None
    for column in table.select_dtypes(exclude=["number", "bool"]) if len(table) else ():
        table[column] = table[column].map(unescape_cell)
    table.attrs["folder"] = str(path)
    return table


def read_manifest(path: Path) -> dict[str, Any]:
    manifest = read_json(path / _MANIFEST) if (path / _MANIFEST).is_file() else None
    if not isinstance(manifest, dict) or not {"format", "sofbed"} <= manifest.keys():
        raise InputError(f"{path} is not a results folder: it has no {_MANIFEST} of sofbed's")
    if manifest["format"] != FORMAT:
        raise InputError(
            f"{path} has results format {manifest['format']}, from sofbed {manifest['sofbed']}. "
            f"This one reads format {FORMAT}: upgrade it"
        )
    return manifest


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
