"""Users' text files, however they were saved."""

import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

from sofbed.errors import InputError

_MB, _MOST_MB = 10**6, 64


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"".join(islice(iter(lambda: file.read(_MB), b""), _MOST_MB + 1))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _MOST_MB * _MB:
        raise InputError(f"{path}: it is over the limit of {_MOST_MB} MB")
    return data


def read_text(path: Path, legacy_encoding: str | None = None) -> str:
    """UTF-8, 16 or 32, with or without a byte-order mark, or else the format's own encoding."""
    data = read_bytes(path)
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        if not legacy_encoding:
            line = error.object.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}:{line}: this is not UTF-8 text. Save it as UTF-8") from None
        text = data.decode(legacy_encoding)
    if not text.strip():
        raise InputError(f"{path}: it is empty")
    return normalize_unicode(text.replace("\r\n", "\n").replace("\r", "\n"))


def read_xml(path: Path) -> Element:
    """Raises `ParseError` or `ValueError`."""
    text, data = read_text(path, "latin-1"), read_bytes(path)
    if "<!ENTITY" in text:
        raise ValueError("it declares XML entities, which are not read")
    try:
        # Saving as UTF-16 seldom corrects the encoding that the file declares.
        return fromstring(text.lstrip() if b"\0" in data[:4] else data.lstrip())
    except LookupError as error:
        raise ValueError(error) from None
    except ParseError:
        if re.search(r"(?i)encoding=.(?!utf-8)", text[:100]) is None:
            read_text(path)  # which names the cause, if that is a code page
        raise


def normalize_unicode(text: str) -> str:
    """Unicode has two ways to write most accents, and they look alike."""
    return unicodedata.normalize("NFC", text)


def confusable_pairs(names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each name that differs from an earlier one only as a slip would, after that one."""
    first: dict[str, str] = {}
    for name in names:
        likeness = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".")
        if first.setdefault(likeness, name) != name:
            yield first[likeness], name


def resolve_path(folder: Path, name: str) -> Path:
    """The absolute path of a file that is named in one in `folder`, whichever accents it has."""
    forms = name, normalize_unicode(name), unicodedata.normalize("NFD", name)
    paths = [folder / os.path.expanduser(own) for own in forms]  # noqa: PTH111 - Path's raises
    found = next((own for own in paths if os.path.isfile(own)), paths[0])  # noqa: PTH113 - likewise
    return Path(os.path.realpath(found))
