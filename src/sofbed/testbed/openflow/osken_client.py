"""Our own controller's process, from outside."""

import itertools
import subprocess
import sys
import threading
from collections.abc import Sequence
from multiprocessing import Pipe
from typing import IO, Any

from sofbed.errors import TrialError
from sofbed.testbed.flows import Entry
from sofbed.testbed.openflow.profiles import Switch
from sofbed.testbed.openflow.tables import PortState

_LOADING_S = 35


class OsKenDriver:
    """A `Driver`. `deadline_s` is for each answer of a switch."""

    patience_s = 0.0  # each write ends with a barrier

    def __init__(
        self, name: str, address: tuple[str, int], deadline_s: float, log: IO[bytes] | None = None
    ) -> None:
        self.name, self.address, self._deadline_s = name, address, deadline_s + _LOADING_S
        self._pipe, theirs = Pipe()
        self._calling, self._numbers = threading.Lock(), itertools.count()
        module = "sofbed.testbed.openflow.controller"
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # after Ctrl-C it still has rules to remove
            )
        self._pipe.send((address, deadline_s))

    def await_listening(self) -> None:
        self._call("await_listening")

    def connected(self) -> dict[int, str | None]:
        return dict(self._call("connected"))

    def write(self, switch: Switch, entries: Sequence[Entry]) -> None:
        self._call("change", switch, entries, True)

    def erase(self, switch: Switch, entries: Sequence[Entry]) -> None:
        self._call("change", switch, entries, False)

    def read(self, switch: Switch) -> list[Entry]:
        return list(self._call("read", switch))

    def stored(self, switch: Switch) -> list[Entry]:
        return []

    def ports(self, switch: Switch) -> dict[int, PortState]:
        return dict(self._call("ports", switch))

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._pipe.close()

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            with self._calling:
                self._pipe.send((number := next(self._numbers), method, arguments))
                while True:  # past the answer to a call that Ctrl-C cut short
                    if not self._pipe.poll(self._deadline_s):
                        raise TrialError(f"{self.name} did not answer in {self._deadline_s:g} s")
                    answered, result = self._pipe.recv()
                    if answered == number:
                        break
        except (OSError, EOFError):
            raise TrialError(f"{self.name} died") from None
        if isinstance(result, TrialError):
            raise result
        return result
