"""The folder of prepared files. It is safe to delete."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


def folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "sofbed"


def scratch() -> IO[bytes]:
    """A file with no name, so that nothing is left if we are killed."""
    folder().mkdir(parents=True, exist_ok=True)
    return tempfile.TemporaryFile(dir=folder())


@contextmanager
def drafting(path: Path) -> Iterator[IO[bytes]]:
    """What is written appears at `path`, whole, unless an error ends the block."""
    with scratch() as draft:
        yield draft
        draft.seek(0)
        path.parent.mkdir(parents=True, exist_ok=True)
        whole = path.with_name(f"{path.name}.{os.getpid()}")
        try:
            with whole.open("wb") as copy:
                shutil.copyfileobj(draft, copy)
            whole.replace(path)
        finally:
            whole.unlink(missing_ok=True)
