"""`report.html`, and its tables and figures as files. It is made from a results folder alone."""

from os import PathLike
from pathlib import Path

from sofbed.measurements.folder import TableSchema, lock_if_idle, read_manifest
from sofbed.measurements.simulation_store import SimulationStore
from sofbed.measurements.trial_store import TrialStore


def write_report(folder: str | PathLike[str]) -> Path:
    """Write a results folder's `report.html` and `report/`, and return the first."""
    from sofbed.measurements.report import campaign, page, simulation  # slow to import

    path = Path(folder)
    manifest = read_manifest(path)
    with lock_if_idle(path) as idle:  # a run that was killed may have left its tables behind
        if idle and manifest["kind"] == "trials":
            TrialStore(
                path, TableSchema.of(manifest["experiment"], manifest["kind"])
            ).write_tables()
        elif idle:
            SimulationStore(
                path, TableSchema.of(manifest["experiment"], manifest["kind"])
            ).write_table()
    kind = campaign if manifest["kind"] == "trials" else simulation
    report = page.Page(path, manifest)
    return report.write(f"{manifest['kind']}.html", kind.content(report))
