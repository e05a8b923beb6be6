"""The kinds of file in a results folder. Each is written whole or not at all."""

import csv
import io
import json
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import yaml

DRAFT = ".draft"
# Text that a spreadsheet would run gets an apostrophe in front, as does what seems to have one.
_FORMULA = r"'*[-+=@\t\r]"


def safe_file_name(name: str) -> str:
    """A node's name if it is safe in a path, or else a safe likeness with a checksum."""
    safe = re.sub(r"[^\w-]", "_", name)[:48]
    return name if safe == name else f"{safe}.{zlib.crc32(name.encode()):08x}"


def write_json(path: Path, content: object) -> None:
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def write_yaml(path: Path, content: object) -> None:
    write_text(
        path, yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None)
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_guarded, row) for row in [header, *rows])
    write_text(path, text.getvalue())


def _guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell


def unescape_cell(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and re.match(f"'{_FORMULA}", cell) else cell


def write_text(path: Path, text: str) -> None:
    write_stream(path, io.BytesIO(text.encode()))


def write_stream(path: Path, content: IO[bytes]) -> None:
    draft = path.with_name(path.name + DRAFT)
    try:
        with draft.open("wb") as file:
            shutil.copyfileobj(content, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None
