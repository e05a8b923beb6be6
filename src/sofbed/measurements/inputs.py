"""Identify the user's files that an experiment reads. A results folder keeps a copy of each."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

_HASH_DIGITS_IN_PATH = 12


class OlderHash(NamedTuple):
    """The hash that an earlier version of sofbed computed for the same input.

    A folder that holds this hash can be resumed. It then stores the current hash instead.
    """

    sha256: str
    warning: str  # tells the user which changes the older hash cannot detect


class Input(NamedTuple):
    """A file, an installed module or a lab, which must not change while a folder is filled."""

    reference: str  # how the settings name it
    sha256: str
    path: Path | None  # None if it is not copied into the results folder
    older_hash: OlderHash | None = None

    @classmethod
    def of(cls, path: Path) -> "Input":
        """Return the input for a file."""
        return cls(reference=str(path), sha256=sha256_of(path), path=path)

    @property
    def home(self) -> str | None:
        """Return the path of its copy, relative to the results folder, or None if it has none."""
        if self.path is None:
            return None
        return f"inputs/{self.sha256[:_HASH_DIGITS_IN_PATH]}/{self.path.name}"


def sha256_of(path: Path) -> str:
    """Return the SHA-256 hash of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def with_portable_paths(settings: Any, inputs: Sequence[Input], prefix: str = "") -> Any:
    """Return the settings, or any part of them, with each input's path replaced by its copy's.

    `prefix` leads from the folder in which the settings will be saved to the results folder.
    """
    if isinstance(settings, dict):
        # A watermark's text is never a path, even if it looks like one.
        return {
            key: value if key == "text" else with_portable_paths(value, inputs, prefix)
            for key, value in settings.items()
        }
    if isinstance(settings, list | tuple):
        return [with_portable_paths(item, inputs, prefix) for item in settings]
    if isinstance(settings, str):
        algorithm_file, _, _function = settings.rpartition(":")  # as in file.py:function
        for source in inputs:
            if source.home and source.reference in (settings, algorithm_file):
                return prefix + source.home + settings.removeprefix(source.reference)
    return settings
