"""What all pictures share: colours, settings and saving."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sofbed.errors import InputError, warn_once

FORMATS = ".svg", ".png", ".pdf"
# Mostly Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = "#0072B2", "#E69F00", "#009E73", "#AA3377", "#D55E00", "#56B4E9", "#8C6D31", "#000000"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def picture_path(path: Path) -> Path:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in {', '.join(FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: no folder {path.parent}")
    return path


@contextmanager
def canvas(width: float, height: float, *paths: Path) -> Iterator[Figure]:
    """A figure, of a size in inches, that is saved to each path."""
    # A dollar sign in a name is no formula.
    settings: Any = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none"}
    with matplotlib.rc_context(settings | {"font.size": 9, "svg.hashsalt": "sofbed"}):
        yield (figure := Figure((width, height), layout="constrained"))
        for path in map(picture_path, paths):
            kind, data = path.suffix.lower()[1:], io.BytesIO()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                figure.savefig(data, format=kind, dpi=130)
            if kind != "svg" and any("Glyph" in str(warning.message) for warning in caught):
                warn_once(f"{path}: the font lacks some letters. An SVG file would keep them")
            path.write_bytes(data.getvalue())
