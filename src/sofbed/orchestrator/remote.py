"""An attempt at a trial on a Dask worker, and its way back."""

import io
import socket
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from sofbed.measurements.files import write_stream
from sofbed.measurements.inputs import Input
from sofbed.measurements.trial_store import ERROR_FILE, SUMMARY_FILE
from sofbed.orchestrator.attempt import attempt, require_testbed
from sofbed.orchestrator.deployment.trial import TrialKey
from sofbed.orchestrator.parallel.bundle import UnpackedBundle
from sofbed.orchestrator.trial_matrix import TrialMatrix


def unpack(archive: bytes, folder: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(archive)) as packed:
        last = {SUMMARY_FILE, ERROR_FILE}.intersection(
            packed.namelist()
        )  # which says that it is whole
        packed.extractall(folder, set(packed.namelist()) - last)
        for name in last:
            write_stream(folder / name, packed.open(name))


@lru_cache(maxsize=1)
def _agenda(settings: str) -> tuple[TrialMatrix, list[Input]]:
    opened = UnpackedBundle(settings)
    opened.require(inputs := (agenda := TrialMatrix(opened.experiment)).inputs())
    return agenda, inputs


def attempt_there(settings: str, job: TrialKey, name: str) -> bytes:
    """The attempt's folder, as a ZIP archive."""
    with _machine_to_ourselves(), tempfile.TemporaryDirectory() as scratch:
        require_testbed()
        agenda, inputs = _agenda(settings)
        (folder := Path(scratch, name)).mkdir()
        attempt(agenda, job, inputs, folder, lambda line: None)
        with zipfile.ZipFile(archive := io.BytesIO(), "w") as packed:
            for file in folder.rglob("*"):
                packed.write(file, file.relative_to(folder))
    return archive.getvalue()


@contextmanager
def _machine_to_ourselves() -> Iterator[None]:
    """Wait for any other campaign's trial. The lock is a name that the kernel frees if we die."""
    with socket.socket(socket.AF_UNIX) as lock:
        while True:
            with suppress(OSError):
                lock.bind("\0sofbed-trial")
                break
            time.sleep(0.5)
        yield
