"""Write `report.html`, and its tables and plots as files, from a results folder alone."""

from os import PathLike
from pathlib import Path

from sofbed.measurements.folder import TableSchema, lock_if_idle, read_manifest
from sofbed.measurements.simulation_store import SimulationStore, count_versions
from sofbed.measurements.trial_store import TrialStore


def write_report(folder: str | PathLike[str]) -> Path:
    """Write a results folder's `report.html` and `report/`, and return the path of the first."""
    from sofbed.measurements.report import campaign, page, simulation  # slow to import

    path = Path(folder)
    manifest = read_manifest(path)
    schema = TableSchema.of(manifest["experiment"], manifest["kind"])
    # A run that was killed may have left the main table out of date. One that is still running
    # keeps it up to date itself, and its files must not be touched.
    if manifest["kind"] == "trials":
        with lock_if_idle(path) as idle:
            trials = TrialStore(path, schema)
            if idle:
                trials.write_tables()
        return campaign.write_campaign_report(page.ReportPage(path), trials)
    with lock_if_idle(path) as idle:
        if idle:
            plans = SimulationStore(path, schema)
            plans.write_table()
            versions = plans.versions
        else:
            versions = count_versions(path)
    return simulation.write_simulation_report(page.ReportPage(path), versions)
