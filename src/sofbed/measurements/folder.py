"""The results folder. `docs/results.md` gives its layout."""

import fcntl
import itertools
import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sofbed.errors import InputError
from sofbed.measurements.files import DRAFT, write_csv, write_json, write_yaml
from sofbed.measurements.metrics import Metrics

FORMAT = 1
_MANIFEST = "results.json"
_METRICS = [field.name for field in fields(Metrics)]
_COLUMNS = [
    *("algorithm", "repetition", "destination"),
    *_METRICS,
    *("forest_cost", "trusted", "untrusted_because"),
]


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._trials = [_read_json(file) for file in path.glob("trials/*/trial.json")]

    def holds(self, trial: str) -> bool:
        return (self._path / "trials" / trial).is_dir()

    def new_attempt(self, trial: str) -> Path:
        """A folder to work in. Unless it is kept, it stays where it is, with its logs."""
        return _make_first(self._path / "attempts" / f"{trial}.{n}" for n in itertools.count(1))

    def keep(self, attempt: Path, trial: str) -> None:
        kept = self._path / "trials" / trial
        kept.parent.mkdir(exist_ok=True)
        attempt.rename(kept)
        with suppress(OSError):
            attempt.parent.rmdir()
        self._trials.append(_read_json(kept / "trial.json"))
        self.write_table()

    def write_table(self) -> None:
        rows = []
        for trial in sorted(self._trials, key=lambda t: (t["repetition"], t["algorithm"])):
            doubts = trial["doubts"]
            verdict = {"trusted": not doubts, "untrusted_because": "; ".join(doubts)}
            rows += [trial | viewer | verdict for viewer in trial["viewers"]]
        write_csv(self._path / "viewers.csv", _COLUMNS, ([r[c] for c in _COLUMNS] for r in rows))


def unused_folder(parent: Path, name: str) -> Path:
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    suffixes = itertools.chain([""], (f"-{n}" for n in itertools.count(2)))
    return _make_first(parent / f"{stem}{suffix}" for suffix in suffixes)


def _make_first(paths: Iterator[Path]) -> Path:
    while True:
        with suppress(FileExistsError):
            (path := next(paths)).mkdir(parents=True)
            return path


@contextmanager
def open_folder(path: Path, settings: dict[str, Any], inputs: Sequence[str]) -> Iterator[Folder]:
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
        _claim(path, settings, list(inputs))
        folder = Folder(path)
        folder.write_table()
        yield folder
    finally:
        os.close(lock)


def _claim(path: Path, settings: dict[str, Any], inputs: list[str]) -> None:
    if (path / _MANIFEST).exists():
        held = _manifest(path)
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
        manifest = {"format": FORMAT, "sofbed": version("sofbed"), "input_sha256": inputs}
        write_json(path / _MANIFEST, manifest | {"experiment": settings})
    if not (path / "experiment.yaml").exists():
        write_yaml(path / "experiment.yaml", settings)


def read_results(folder: str | PathLike[str]) -> pd.DataFrame:
    """A results folder's `viewers.csv`: one row for each viewer of each finished trial."""
    path = Path(folder)
    _manifest(path)
    seconds = [column for column in _METRICS if column.endswith("_s")]
    texts = ["algorithm", "destination", "untrusted_because"]
    try:
        table = pd.read_csv(
            path / "viewers.csv",
            dtype=dict.fromkeys(texts, "str") | dict.fromkeys(seconds, "float64"),
            keep_default_na=False,  # a node may be called NA
            na_values={column: [""] for column in seconds},
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path / 'viewers.csv'}: {error}") from None
    table.attrs["folder"] = str(path)
    return table


def _manifest(path: Path) -> dict[str, Any]:
    manifest = _read_json(path / _MANIFEST) if (path / _MANIFEST).is_file() else None
    if not isinstance(manifest, dict) or not {"format", "sofbed"} <= manifest.keys():
        raise InputError(f"{path} is not a results folder: it has no {_MANIFEST} of sofbed's")
    if manifest["format"] != FORMAT:
        raise InputError(
            f"{path} has results format {manifest['format']}, from sofbed {manifest['sofbed']}. "
            f"This one reads format {FORMAT}: upgrade it"
        )
    return manifest


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
