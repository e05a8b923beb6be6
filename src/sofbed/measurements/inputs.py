"""The user's files that go into an experiment. A results folder keeps a copy of each."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Input(NamedTuple):
    reference: str  # how the settings name it
    sha256: str
    path: Path | None  # None for what is installed, and so is not copied

    @classmethod
    def of(cls, path: Path) -> "Input":
        return cls(str(path), sha256_of(path), path)

    @property
    def home(self) -> str | None:
        """The copy's place, in a results folder."""
        return f"inputs/{self.sha256[:12]}/{self.path.name}" if self.path else None


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def with_portable_paths(settings: Any, inputs: Sequence[Input], up: str = "") -> Any:
    """The settings, naming the copies. `up` leads from where they will lie to the folder."""
    if isinstance(settings, dict):
        return {
            k: v if k == "text" else with_portable_paths(v, inputs, up) for k, v in settings.items()
        }
    if isinstance(settings, list | tuple):
        return [with_portable_paths(item, inputs, up) for item in settings]
    for own in inputs if isinstance(settings, str) else ():
        if own.home and own.reference in (settings, settings.rpartition(":")[0]):
            return up + own.home + settings.removeprefix(own.reference)
    return settings
