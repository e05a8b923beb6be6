"""`report.html`, and its tables and figures as files. It is made from a results folder alone."""

from os import PathLike
from pathlib import Path

from sofbed.measurements.folder import Layout, if_idle, manifest_of
from sofbed.measurements.simulations import Journal
from sofbed.measurements.trials import Folder


def write_report(folder: str | PathLike[str]) -> Path:
    """Write a results folder's `report.html` and `report/`, and return the first."""
    from sofbed.measurements.report import campaign, page, simulation  # slow to import

    path = Path(folder)
    manifest = manifest_of(path)
    with if_idle(path) as idle:  # a run that was killed may have left its tables behind
        if idle and manifest["kind"] == "trials":
            Folder(path, Layout.of(manifest["experiment"], manifest["kind"])).write_tables()
        elif idle:
            Journal(path, Layout.of(manifest["experiment"], manifest["kind"])).write_table()
    kind = campaign if manifest["kind"] == "trials" else simulation
    report = page.Page(path, manifest)
    return report.write(f"{manifest['kind']}.html", kind.content(report))
