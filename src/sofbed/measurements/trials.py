"""A results folder of trials on a testbed."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from sofbed.measurements.files import write_csv
from sofbed.measurements.folder import TABLES, claimed, make_first, read_json
from sofbed.measurements.metrics import Metrics

_METRICS = [field.name for field in fields(Metrics)]
_COLUMNS = [
    *("algorithm", "repetition", "destination"),
    *_METRICS,
    *("forest_cost", "trusted", "untrusted_because"),
]


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._trials = [read_json(file) for file in path.glob("trials/*/trial.json")]

    def holds(self, trial: str) -> bool:
        return (self._path / "trials" / trial).is_dir()

    def new_attempt(self, trial: str) -> Path:
        """A folder to work in. Unless it is kept, it stays where it is, with its logs."""
        return make_first(self._path / "attempts" / f"{trial}.{n}" for n in itertools.count(1))

    def keep(self, attempt: Path, trial: str) -> None:
        kept = self._path / "trials" / trial
        kept.parent.mkdir(exist_ok=True)
        attempt.rename(kept)
        with suppress(OSError):
            attempt.parent.rmdir()
        self._trials.append(read_json(kept / "trial.json"))
        self.write_table()

    def write_table(self) -> None:
        rows = []
        for trial in sorted(self._trials, key=lambda t: (t["repetition"], t["algorithm"])):
            doubts = trial["doubts"]
            verdict = {"trusted": not doubts, "untrusted_because": "; ".join(doubts)}
            rows += [trial | viewer | verdict for viewer in trial["viewers"]]
        write_csv(self._path / TABLES["trials"], _COLUMNS, ([r[c] for c in _COLUMNS] for r in rows))


@contextmanager
def open_folder(path: Path, settings: dict[str, Any], inputs: Sequence[str]) -> Iterator[Folder]:
    with claimed(path, "trials", settings, inputs):
        folder = Folder(path)
        folder.write_table()
        yield folder
