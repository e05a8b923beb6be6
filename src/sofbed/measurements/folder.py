"""Claims and reads results folders of either kind. `docs/results.md` gives their layout."""

import fcntl
import itertools
import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from sofbed.errors import InputError
from sofbed.measurements.files import DRAFT, write_json, write_yaml

FORMAT = 1
Kind = Literal["trials", "simulation"]
TABLES = {"trials": "viewers.csv", "simulation": "plans.csv"}
_MANIFEST = "results.json"
_TEXTS = "algorithm", "destination", "untrusted_because", "notes", "unsolved"


def results_folder(experiment_file: Path | None, out: str | PathLike[str] | None) -> Path:
    name = experiment_file.stem if experiment_file else "experiment"
    return unused_folder(Path("results"), name) if out is None else Path(out)


def unused_folder(parent: Path, name: str) -> Path:
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    suffixes = itertools.chain([""], (f"-{n}" for n in itertools.count(2)))
    return make_first(parent / f"{stem}{suffix}" for suffix in suffixes)


def make_first(paths: Iterator[Path]) -> Path:
    while True:
        with suppress(FileExistsError):
            (path := next(paths)).mkdir(parents=True)
            return path


@contextmanager
def claimed(
    path: Path, kind: Kind, settings: dict[str, Any], inputs: Sequence[str]
) -> Iterator[None]:
    """Claim a folder that is new, empty, or this very experiment's. `inputs` are files' hashes."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{path} cannot be a results folder: {error.strerror}") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {path}") from None
        _claim(path, kind, settings, list(inputs))
        yield
    finally:
        os.close(lock)


def _claim(path: Path, kind: Kind, settings: dict[str, Any], inputs: list[str]) -> None:
    if (path / _MANIFEST).exists():
        held = _manifest(path)
        if held["kind"] != kind:
            raise InputError(f"{path} holds the results of another command. Choose another folder")
        before = held["experiment"]
        changed = [key for key in before | settings if before.get(key) != settings.get(key)]
        if changed or held["input_sha256"] != inputs:
            raise InputError(
                f"{path} holds another experiment's results (it differs in "
                f"{', '.join(changed) or 'the content of a file'}). Choose another folder"
            )
    elif any(entry.name != _MANIFEST + DRAFT for entry in path.iterdir()):
        raise InputError(f"{path} is not empty, and is not a results folder. Choose another")
    else:
        manifest = {"format": FORMAT, "sofbed": version("sofbed"), "kind": kind}
        write_json(path / _MANIFEST, manifest | {"input_sha256": inputs, "experiment": settings})
    if not (path / "experiment.yaml").exists():
        write_yaml(path / "experiment.yaml", settings)


def read_results(folder: str | PathLike[str]) -> pd.DataFrame:
    """A results folder's `viewers.csv`, or a simulation's `plans.csv`."""
    path = Path(folder)
    file = path / TABLES[_manifest(path)["kind"]]
    try:
        columns = pd.read_csv(file, nrows=0).columns
        table = pd.read_csv(
            file,
            dtype={c: "str" for c in columns if c in _TEXTS}
            | {c: "float64" for c in columns if c.endswith("_s")},
            keep_default_na=False,  # a node may be called NA
            na_values={column: [""] for column in columns if column not in _TEXTS},
            low_memory=False,
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {error}") from None
    table.attrs["folder"] = str(path)
    return table


def _manifest(path: Path) -> dict[str, Any]:
    manifest = read_json(path / _MANIFEST) if (path / _MANIFEST).is_file() else None
    if not isinstance(manifest, dict) or not {"format", "sofbed"} <= manifest.keys():
        raise InputError(f"{path} is not a results folder: it has no {_MANIFEST} of sofbed's")
    if manifest["format"] != FORMAT:
        raise InputError(
            f"{path} has results format {manifest['format']}, from sofbed {manifest['sofbed']}. "
            f"This one reads format {FORMAT}: upgrade it"
        )
    return {"kind": "trials"} | manifest


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
