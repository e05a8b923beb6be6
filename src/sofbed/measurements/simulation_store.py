"""A results folder of simulated plans."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sofbed.errors import InputError
from sofbed.measurements.files import write_csv
from sofbed.measurements.folder import TABLES, TableSchema, claim_folder
from sofbed.measurements.inputs import Input

Row = dict[str, Any]
Key = tuple[int, int]  # a point of the sweep, and a repetition
_ONLINE = "accumulated_cost", "accumulated_ratio", "busiest_link"
_DISTRIBUTED = "rounds", "messages", "bytes"
_FIGURES = [
    *("cost", "cost_ratio", "link_cost", "setup_cost", "sources_used", "vms_used", "links_used"),
    *("seconds", "lower_bound", "proven"),
]


class SimulationStore:
    """A line for each finished draw, so that a simulation can go on after any interruption."""

    def __init__(self, path: Path, layout: TableSchema) -> None:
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

    def write_table(self) -> None:
        figures, changes = figures_of(self._layout), ["at_s", "change"] * self._layout.events
        columns = [
            *self._layout.point,
            "algorithm",
            "repetition",
            *changes,
            *figures,
            "notes",
            "unsolved",
        ]
        rows = (row for key in sorted(self.done) for row in self.done[key])
        write_csv(
            self._path / TABLES["simulation"], columns, (list(map(r.get, columns)) for r in rows)
        )


def figures_of(layout: TableSchema) -> list[str]:
    return _FIGURES + list(_ONLINE) * layout.online + list(_DISTRIBUTED) * layout.distributed


@contextmanager
def open_simulation_store(
    path: Path, settings: dict[str, Any], inputs: Sequence[Input], about: str
) -> Iterator[SimulationStore]:
    with claim_folder(path, "simulation", settings, inputs, about):
        yield SimulationStore(path, TableSchema.of(settings, "simulation"))
