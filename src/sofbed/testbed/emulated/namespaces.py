"""Starts a module as process 1 of new namespaces, which end when we hang up or die."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path

from sofbed.testbed.emulated.system import AS_ROOT, SEAL, search_path


@contextmanager
def sealed(
    module: str, log: Path, user: Sequence[str] = AS_ROOT, *files: int
) -> Iterator[tuple[Connection, "subprocess.Popen[bytes]"]]:
    """Its arguments are the descriptors of its end of the pipe, and of `files`."""
    ours, theirs = Pipe()
    with theirs, log.open("wb") as output:
        files = theirs.fileno(), *files
        process = subprocess.Popen(
            [*SEAL, *user, *python(), "-m", module, *map(str, files)],
            pass_fds=files,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,  # Ctrl-C is for us
        )
    try:
        yield ours, process
    finally:
        ours.close()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def python() -> list[str]:
    """This very Python, with the same packages, whatever environment it is started in."""
    # The first entry is the user's own folder, whose random.py must not stand in for Python's.
    packages = os.pathsep.join(path for path in sys.path[not sys.flags.safe_path :] if path)
    home = str(Path(__file__).parents[3])
    return ["env", f"PATH={search_path()}", f"PYTHONPATH={packages}:{home}", sys.executable, "-P"]
