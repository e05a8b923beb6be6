"""What both kinds of report share: the page, and the files that go with it."""

import base64
import math
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from sofbed.measurements.files import write_csv, write_text
from sofbed.measurements.folder import TableSchema, read_table
from sofbed.measurements.plots.canvas import colour
from sofbed.measurements.report.tables import Table

_TYPES = {".svg": "image/svg+xml", ".jpg": "image/jpeg"}


class Page:
    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        self.settings: dict[str, Any] = manifest["experiment"]
        self.layout = TableSchema.of(self.settings, manifest["kind"])
        self.keys = [key for key in self.layout.point if key not in {"sweep", *self.layout.steps}]
        self.rows = read_table(folder, self.keys)
        self.exports = folder / "report"
        self.exports.mkdir(exist_ok=True)

    @property
    def planned_trials(self) -> int:
        grids = self.settings.get("sweep", [{}])
        points = sum(math.prod(map(len, grid.values())) for grid in grids)
        return points * len(self.settings["algorithms"]) * int(self.settings["repetitions"])

    def export_tables(self, tables: Sequence[Table]) -> None:
        write_text(self.exports / "tables.md", "\n".join(table.markdown() for table in tables))
        write_text(self.exports / "tables.tex", "\n".join(table.latex() for table in tables))

    def export_frame(self, name: str, frame: pd.DataFrame) -> None:
        cells = frame.astype(object).where(frame.notna(), "")
        write_csv(self.folder / name, list(frame.columns), cells.to_numpy().tolist())

    def write(self, template: str, content: dict[str, Any]) -> Path:
        text = (
            _templates()
            .get_template(template)
            .render(
                content,
                name=self.folder.resolve().name,
                manifest=self.manifest,
                version=version("sofbed"),
                settings=yaml.safe_dump(
                    self.settings, sort_keys=False, allow_unicode=True, default_flow_style=None
                ),
            )
        )
        write_text(path := self.folder / "report.html", text)
        return path


def embedded(path: Path) -> str:
    """As an image, an SVG file can run nothing and clash with nothing."""
    return f"data:{_TYPES[path.suffix]};base64,{base64.b64encode(path.read_bytes()).decode()}"


def _fixed(value: float | None, digits: int = 2) -> str:
    return "n/a" if value is None or math.isnan(value) else f"{value:.{digits}f}"


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sofbed.measurements.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"embedded": embedded, "fixed": _fixed, "colour": colour}
    return environment
