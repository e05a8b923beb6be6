"""Store a simulation's plans in a results folder."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sofbed.errors import InputError
from sofbed.measurements.files import write_csv
from sofbed.measurements.folder import (
    TABLES,
    TableSchema,
    claim_folder,
    warn_about_other_versions,
)
from sofbed.measurements.inputs import Input
from sofbed.version import __version__

Row = dict[str, Any]  # one plan, by the columns of plans.csv
Key = tuple[int, int]  # identifies an instance: the index of its sweep point, and its repetition
_JOURNAL_FILE = "journal.jsonl"
_PLAN_METRICS = (
    "cost",
    "cost_ratio",
    "link_cost",
    "setup_cost",
    "sources_used",
    "vms_used",
    "links_used",
    "seconds",
    "lower_bound",
    "proven",
)
_ONLINE_METRICS = ("accumulated_cost", "accumulated_ratio", "busiest_link")
_DISTRIBUTED_METRICS = ("rounds", "messages", "bytes")
# Each row in the journal names the version of sofbed that planned it. Version 0.1.0 did not.
_VERSION_KEY = "sofbed"
_FIRST_VERSION = "0.1.0"


class SimulationStore:
    """The finished instances of a simulation, from which `plans.csv` is made.

    `journal.jsonl` gains a line for each instance, so a simulation can resume after any
    interruption.
    """

    def __init__(self, path: Path, schema: TableSchema) -> None:
        self._path = path
        self._schema = schema
        self._journal = path / _JOURNAL_FILE
        self._journal.touch()
        complete_lines = _complete_lines(self._journal)
        with self._journal.open("r+b") as file:
            file.truncate(len(complete_lines))
        self.done = _parse_journal(self._journal, complete_lines)

    @property
    def versions(self) -> Counter[str]:
        """Return how many of the plans each version of sofbed made."""
        return _versions_of(self.done)

    def add(self, key: Key, rows: list[Row]) -> None:
        """Record the plans of one finished instance."""
        rows = [row | {_VERSION_KEY: __version__} for row in rows]
        with self._journal.open("a", encoding="utf-8") as file:
            file.write(json.dumps([key, rows]) + "\n")
        self.done[key] = rows

    def write_table(self) -> None:
        """Write `plans.csv` from the instances that are finished."""
        columns = [*self._schema.point, "algorithm", "repetition"]
        if self._schema.events:
            columns += ["at_s", "change"]
        columns += [*plan_metrics(self._schema), "notes", "unsolved"]
        cells = (list(map(row.get, columns)) for row in _rows_in_order(self.done))
        write_csv(self._path / TABLES["simulation"], columns, cells)


def count_versions(path: Path) -> Counter[str]:
    """Return how many of a folder's plans each version of sofbed made. A run may be writing it."""
    journal = path / _JOURNAL_FILE
    if not journal.exists():
        return Counter()
    return _versions_of(_parse_journal(journal, _complete_lines(journal)))


def _complete_lines(journal: Path) -> bytes:
    """Return the journal's content, without a last line that was only partly written."""
    lines, last_newline, _partial_line = journal.read_bytes().rpartition(b"\n")
    return lines + last_newline


def _parse_journal(journal: Path, content: bytes) -> dict[Key, list[Row]]:
    try:
        entries = [json.loads(line) for line in content.splitlines()]
        return {tuple(key): rows for key, rows in entries}
    except (ValueError, TypeError) as error:
        raise InputError(f"{journal} is damaged: {error}") from None


def _rows_in_order(instances: dict[Key, list[Row]]) -> Iterator[Row]:
    for key in sorted(instances):
        yield from instances[key]


def _versions_of(instances: dict[Key, list[Row]]) -> Counter[str]:
    return Counter(row.get(_VERSION_KEY, _FIRST_VERSION) for row in _rows_in_order(instances))


def plan_metrics(schema: TableSchema) -> list[str]:
    """Return the columns of `plans.csv` that hold metrics."""
    columns = list(_PLAN_METRICS)
    if schema.online:
        columns += _ONLINE_METRICS
    if schema.distributed:
        columns += _DISTRIBUTED_METRICS
    return columns


@contextmanager
def open_simulation_store(
    path: Path, settings: dict[str, Any], inputs: Sequence[Input], about: str
) -> Iterator[SimulationStore]:
    """Claim a folder for a simulation, and yield its store. The arguments are `claim_folder`'s."""
    with claim_folder(path, "simulation", settings, inputs, about):
        store = SimulationStore(path, TableSchema.of(settings, "simulation"))
        warn_about_other_versions(path, store.versions, "plans")
        yield store
