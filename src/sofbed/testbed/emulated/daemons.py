"""The processes that must live as long as the testbed does."""

import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from sofbed.errors import TrialError


class Daemons(dict[str, "subprocess.Popen[bytes]"]):
    """By name."""

    def check(self) -> None:
        for name, daemon in self.items():
            if (status := daemon.poll()) is not None:
                how = f"killed by signal {-status}" if status < 0 else f"status {status}"
                raise TrialError(f"{name} died ({how})")

    @contextmanager
    def watched(self) -> Iterator[None]:
        """A death interrupts the main thread, which may be waiting for the dead one."""
        signal.signal(signal.SIGCHLD, lambda *_: self.check())
        try:
            yield
        finally:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
