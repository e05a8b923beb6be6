"""Users' text files, however they were saved."""

import json
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

from sofbed.errors import InputError


def read_text(path: Path, legacy_encoding: str | None = None) -> str:
    """UTF-8, 16 or 32, with or without a byte-order mark, or else the format's own encoding."""
    try:
        data = path.read_bytes()
        return _with_newlines(data.decode(json.detect_encoding(data)))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        if legacy_encoding:
            return _with_newlines(data.decode(legacy_encoding))
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not UTF-8 text. Save it as UTF-8") from None


def read_xml(path: Path) -> Element:
    """Raises `ParseError`."""
    # Saving as UTF-16 seldom corrects the encoding that the file declares.
    text, data = read_text(path, "latin-1"), path.read_bytes()
    return fromstring(text if b"\0" in data[:4] else data)


def _with_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
