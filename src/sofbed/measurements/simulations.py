"""A results folder of simulated plans."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sofbed.errors import InputError
from sofbed.measurements.files import write_csv
from sofbed.measurements.folder import TABLES, claimed
from sofbed.measurements.statistics import mean_intervals

Row = dict[str, Any]
Key = tuple[int, int]  # a point of the sweep, and a repetition
_ONLINE = "request", "accumulated_cost", "accumulated_ratio", "busiest_link"
_FIGURES = [
    *("cost", "cost_ratio", "link_cost", "setup_cost", "sources_used", "vms_used", "links_used"),
    *("seconds", "lower_bound", "proven"),
]


class Layout(NamedTuple):
    grids: list[list[str]]  # the settings that each grid of the sweep varies
    online: bool

    @property
    def point(self) -> list[str]:
        """The columns that tell the points apart."""
        keys = list(dict.fromkeys(key for grid in self.grids for key in grid))
        return ["sweep"] * bool(keys) + keys + ["request"] * self.online

    @property
    def figures(self) -> list[str]:
        return _FIGURES + list(_ONLINE[1:]) * self.online


class Journal:
    """A line for each finished draw, so that a simulation can go on after any interruption."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout, self._file = path, layout, path / "journal.jsonl"
        self._file.touch()
        whole, end, _torn = self._file.read_bytes().rpartition(b"\n")
        with self._file.open("r+b") as file:
            file.truncate(len(whole + end))
        try:
            entries = [json.loads(line) for line in whole.splitlines()]
            self.done: dict[Key, list[Row]] = {tuple(key): rows for key, rows in entries}
        except (ValueError, TypeError) as error:
            raise InputError(f"{self._file} is damaged: {error}") from None

    def add(self, key: Key, rows: list[Row]) -> None:
        with self._file.open("a", encoding="utf-8") as file:
            file.write(json.dumps([key, rows]) + "\n")
        self.done[key] = rows

    def write_tables(self) -> pd.DataFrame:
        """Returns the summary."""
        point, figures = self._layout.point, self._layout.figures
        columns = [*point, "algorithm", "repetition", *figures, "notes", "unsolved"]
        rows = [
            [row.get(c) for c in columns] for key in sorted(self.done) for row in self.done[key]
        ]
        write_csv(self._path / TABLES["simulation"], columns, rows)
        table = pd.DataFrame(rows, columns=columns, dtype=object)
        summary = mean_intervals(
            table.fillna(dict.fromkeys(point, "")), [*point, "algorithm"], figures
        )
        cells = summary.astype(object).where(summary.notna(), "")
        write_csv(self._path / "summary.csv", list(summary.columns), cells.to_numpy().tolist())
        return summary


@contextmanager
def open_journal(
    path: Path, layout: Layout, settings: dict[str, Any], inputs: Sequence[str]
) -> Iterator[Journal]:
    with claimed(path, "simulation", settings, inputs):
        yield Journal(path, layout)
