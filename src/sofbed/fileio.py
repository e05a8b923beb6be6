"""Hashes files, and writes them atomically."""

import hashlib
import os
import shutil
from pathlib import Path
from typing import IO


def sha256_of(path: Path) -> str:
    """Return the SHA-256 of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_atomically(path: Path, content: IO[bytes], temporary_suffix: str) -> None:
    """Copy `content` to `path`, so that the file appears complete or not at all.

    The data goes first to a temporary file, named `path` plus `temporary_suffix`. Processes that
    may write the same path at the same time must use different suffixes.
    """
    temporary_path = path.with_name(path.name + temporary_suffix)
    try:
        with temporary_path.open("wb") as file:
            shutil.copyfileobj(content, file)
            file.flush()
            os.fsync(file.fileno())
        temporary_path.replace(path)
    except OSError as error:
        # Name the file that the user knows, and not the temporary one.
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary_path.unlink(missing_ok=True)
