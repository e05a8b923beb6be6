"""The kinds of file in a results folder. Each is written whole or not at all."""

import csv
import io
import json
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import yaml

DRAFT = ".draft"


def file_name(name: str) -> str:
    """A node's name if it is safe in a path, or else a safe likeness with a checksum."""
    safe = re.sub(r"[^\w-]", "_", name)[:48]
    return name if safe == name else f"{safe}.{zlib.crc32(name.encode()):08x}"


def write_json(path: Path, content: object) -> None:
    _write(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def write_yaml(path: Path, content: object) -> None:
    _write(
        path, yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None)
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    _write(path, text.getvalue())


def _write(path: Path, text: str) -> None:
    draft = path.with_name(path.name + DRAFT)
    with draft.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
