"""The processes that must live as long as the testbed does."""

import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sofbed.errors import TrialError, describe_exit

_DYING_S = 1


class Daemons(dict[str, "subprocess.Popen[bytes]"]):
    """By name."""

    def check(self) -> None:
        for name, daemon in self.items():
            if (status := daemon.poll()) is not None:
                raise TrialError(f"{name} died: it {describe_exit(status)}")

    @contextmanager
    def watched(self) -> Iterator[None]:
        """A death interrupts the main thread, which may be waiting for the dead one."""
        signal.signal(signal.SIGCHLD, lambda *_: self.check())
        try:
            yield
        except Exception:
            # Its sockets close, and so fail its clients, before it can be seen to be dead.
            deadline = time.monotonic() + _DYING_S
            while time.monotonic() < deadline:
                self.check()
                time.sleep(0.01)
            raise
        finally:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
