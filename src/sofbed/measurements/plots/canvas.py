"""Provide what all plots and maps share: colours, Matplotlib's settings, and saving to files."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sofbed.errors import InputError, warn_once

IMAGE_SUFFIXES = (".svg", ".png", ".pdf")
# Mostly Okabe and Ito's palette, whose colours colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#AA3377", "#D55E00", "#56B4E9", "#8C6D31", "#000000")
_DOTS_PER_INCH = 130
_MATPLOTLIB_SETTINGS: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "text.parse_math": False,  # a dollar sign in a name does not start a formula
    "text.usetex": False,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "sofbed",  # the same plot gets the same element ids every time
}


def colour(index: int) -> str:
    """Return the colour of the algorithm, curve or stage with this index."""
    return _COLOURS[index % len(_COLOURS)]


def require_image_path(path: Path) -> Path:
    """Return the path if an image can be saved there, and raise `InputError` if not."""
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{path}: an image's name must end in one of {', '.join(IMAGE_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it first")
    return path


@contextmanager
def canvas(width_inches: float, height_inches: float, *paths: Path) -> Iterator[Figure]:
    """Yield an empty Matplotlib figure, and afterwards save it to each of the paths."""
    with matplotlib.rc_context(_MATPLOTLIB_SETTINGS):
        figure = Figure((width_inches, height_inches), layout="constrained")
        yield figure
        _lay_out_once(figure)
        for path in paths:
            _save(figure, require_image_path(path))


def _lay_out_once(figure: Figure) -> None:
    """Matplotlib would repeat the layout for each file, which takes longer than the drawing."""
    engine = figure.get_layout_engine()
    if engine is not None:
        with warnings.catch_warnings(action="ignore"):  # `_save` reports missing characters
            engine.execute(figure)
        figure.set_layout_engine(None)


def _save(figure: Figure, path: Path) -> None:
    image_format = path.suffix.lower().removeprefix(".")
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(image, format=image_format, dpi=_DOTS_PER_INCH)
    if image_format != "svg" and any("Glyph" in str(warning.message) for warning in caught):
        warn_once(f"{path}: the font cannot show some characters. An SVG file would keep them")
    path.write_bytes(image.getvalue())
