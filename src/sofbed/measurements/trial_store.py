"""A results folder of trials on a testbed.

An attempt is whole once it has a `trial.json`, and becomes its trial by one rename. The tables are
only ever made from what is on the disk.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from sofbed.measurements.files import write_csv
from sofbed.measurements.folder import (
    TABLES,
    TableSchema,
    claim_folder,
    create_first_unused,
    read_json,
    warn_about_other_versions,
)
from sofbed.measurements.inputs import Input
from sofbed.measurements.metrics import Metrics
from sofbed.measurements.quality import Quality

SUMMARY_FILE, ERROR_FILE = "trial.json", "error.txt"
_COLUMNS = [
    *("algorithm", "repetition", "destination"),
    *(field.name for field in fields(Metrics)),
    *("delay_s", *Quality._fields, "stream", "requested_s", "left_s", "forest_cost"),
    *("trial", "attempt", "trusted", "untrusted_because"),
]


class Attempt(NamedTuple):
    trial: str
    attempt: int
    verdict: str  # trusted, untrusted, failed or interrupted
    because: str
    folder: str


class TrialStore:
    def __init__(self, path: Path, layout: TableSchema) -> None:
        self.path, self._columns = path, [*layout.point, *_COLUMNS]
        self._rows: dict[str, tuple[list[int], list[list[object]]]] = {}
        self._kept: dict[str, Attempt] = {}
        self.versions = Counter[str]()  # how many of the trials each version of sofbed ran
        for folder in path.glob("trials/*/"):
            self._take(folder)

    def holds(self, trial: str) -> bool:
        return trial in self._kept

    def is_kept(self, attempt: Attempt) -> bool:
        return self._kept.get(attempt.trial) == attempt

    def new_attempt(self, trial: str) -> Path:
        """A folder to work in. Unless it is kept, it stays where it is, with its logs."""
        return create_first_unused(
            self.path / "attempts" / f"{trial}.{n}" for n in itertools.count(1)
        )

    def attempts(self, trial: str = "*") -> list[Attempt]:
        """Those that were not kept."""
        return sorted(
            self._attempt(own)
            for own in self.path.glob(f"attempts/{trial}.[0-9]*/")
            if trial in {"*", own.stem}
        )

    def keep(self, attempt: Attempt) -> None:
        source, kept = self.path / attempt.folder, self.path / "trials" / attempt.trial
        kept.parent.mkdir(exist_ok=True)
        source.rename(kept)
        with suppress(OSError):
            source.parent.rmdir()
        self._take(kept)
        self.write_tables()

    def write_tables(self) -> None:
        rows = (
            row for _, own in sorted(self._rows.values(), key=lambda own: own[0]) for row in own
        )
        write_csv(self.path / TABLES["trials"], self._columns, rows)
        write_csv(self.path / "attempts.csv", Attempt._fields, self.every_attempt())

    def every_attempt(self) -> list[Attempt]:
        return sorted([*self._kept.values(), *self.attempts()])

    def _take(self, folder: Path) -> None:
        trial = read_json(folder / SUMMARY_FILE)
        self.versions[trial["provenance"]["sofbed"]] += 1
        doubts = trial["doubts"]
        common = trial | trial["point"] | {"trial": folder.name}
        common |= {"trusted": not doubts, "untrusted_because": "; ".join(doubts)}
        rows = [
            [(common | own).get(column) for column in self._columns] for own in trial["viewers"]
        ]
        self._rows[folder.name] = trial["order"], rows
        self._kept[folder.name] = Attempt(
            folder.name, trial["attempt"], *_verdict(doubts), f"trials/{folder.name}"
        )

    def _attempt(self, folder: Path) -> Attempt:
        verdict = "interrupted", ""
        if (folder / SUMMARY_FILE).exists():
            verdict = _verdict(read_json(folder / SUMMARY_FILE)["doubts"])
        elif (folder / ERROR_FILE).exists():
            verdict = "failed", (folder / ERROR_FILE).read_text("utf-8").strip()
        return Attempt(folder.stem, int(folder.suffix[1:]), *verdict, f"attempts/{folder.name}")


def _verdict(doubts: list[str]) -> tuple[str, str]:
    return "untrusted" if doubts else "trusted", "; ".join(doubts)


@contextmanager
def open_trial_store(
    path: Path, settings: dict[str, Any], inputs: Sequence[Input], about: str = ""
) -> Iterator[TrialStore]:
    with claim_folder(path, "trials", settings, inputs, about):
        folder = TrialStore(path, TableSchema.of(settings, "trials"))
        warn_about_other_versions(path, folder.versions, "trials")
        folder.write_tables()
        try:
            yield folder
        finally:
            with suppress(OSError):
                folder.write_tables()
