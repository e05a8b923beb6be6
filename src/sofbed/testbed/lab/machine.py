"""One machine of a lab, through its steward. `sofbed.testbed.lab.agent.daemon` is the other end."""

import base64
import hashlib
import itertools
import json
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from sofbed.errors import TrialError
from sofbed.testbed.lab import openssh
from sofbed.testbed.lab.agent import bootstrap
from sofbed.testbed.lab.code_bundle import code_bundle
from sofbed.testbed.lab.inventory import Inventory, Login

_BEGINNING = bootstrap.START_MARKER
# Unbuffered, so that what follows the first line is left for the program that this becomes.
_BOOTSTRAP = """-I -c 'exec(eval(open(0,"rb",0,closefd=False).readline()))'"""
_PIECE = 1 << 19
_CLOCK_SAMPLES = 5


class Machine:
    """A `Host`. Its processes share the steward's connection. `more` are options of ssh."""

    def __init__(
        self,
        name: str,
        login: Login,
        python: str,
        inventory: Inventory,
        log: Path,
        more: Sequence[str] = (),
    ) -> None:
        self.name, self._inventory = name, inventory
        self._sockets = Path(tempfile.mkdtemp(prefix="sofbed-"))
        more = *more, "-oClearAllForwardings=yes", "-S", str(self._sockets / "ssh")
        remote = f"exec {python} {_BOOTSTRAP}"
        self._command = openssh.command(inventory, login, ["-oControlMaster=no", *more], remote)
        self._answers: SimpleQueue[bytes | None] = SimpleQueue()
        self._calling, self._numbers = threading.Lock(), itertools.count()
        self._lost = ""
        self._sessions: list[openssh.Session] = []
        self._paths: dict[str, str] = {}  # a file's here, by how a command names ours
        master = openssh.command(inventory, login, ["-M", *more], remote)
        self._steward = openssh.Session(master, _BEGINNING, log, self._take)
        self._launch(
            self._steward, ["-m", "sofbed.testbed.lab.agent.daemon"], code_bundle().archive
        )

    def claim(self, by_force: bool = False) -> tuple[int, int]:
        """Returns how many processes and changes an earlier run had left."""
        self._steward.await_beginning(self.name, self._inventory.timeout + 2)
        processes, changes = self.call("claim", by_force)
        return processes, changes

    def call(self, method: str, *arguments: object) -> Any:
        with self._calling:
            self.check()
            self._steward.tell(json.dumps([number := next(self._numbers), method, arguments]))
            answer: dict[str, Any] = {}
            while answer.get("number") != number:  # past a call that Ctrl-C cut short
                try:
                    answer = json.loads(self._answers.get(timeout=self._inventory.timeout) or "{}")
                except Empty:
                    self._lost = f"it did not answer within {self._inventory.timeout:g} s"
                self.check()
        if "error" in answer:
            raise TrialError(f"{self.name}: {answer['error']}")
        return answer["result"]

    def check(self) -> None:
        if self._lost:
            raise TrialError(f"{self.name} is lost: {self._lost}")

    def clock(self) -> tuple[float, float]:
        """The shortest round trip, and how far its monotonic clock was then ahead of ours."""
        samples = []
        for _ in range(_CLOCK_SAMPLES):
            asked, theirs, answered = time.monotonic(), self.call("clock"), time.monotonic()
            samples.append((answered - asked, theirs - (asked + answered) / 2))
        return min(samples)

    def supply(self, path: Path) -> None:
        """Copy a file, unless an earlier trial has."""
        found = path.stat()
        name = f"{_digest(path, found.st_size, found.st_mtime_ns)}/{path.name}"
        theirs, there = self.call("find", name)
        self._paths |= {str(path): theirs, f"file:{path}": f"file:{theirs}"}
        with path.open("rb") as file:
            while not there:
                offset, piece = file.tell(), file.read(_PIECE)
                self.call("store", name, offset, base64.b64encode(piece).decode())
                there = not piece

    def start(
        self, arguments: Sequence[str], log: Path, on_line: Callable[[bytes | None], None]
    ) -> openssh.Session:
        self._sessions.append(session := openssh.Session(self._command, _BEGINNING, log, on_line))
        self._launch(session, [self._paths.get(word, word) for word in arguments])
        return session

    def close(self) -> None:
        """Ends the processes."""
        for session in self._sessions:
            session.close()

    def leave(self) -> bool:
        """Returns whether the machine is known to be as it was."""
        self.close()
        restored = not self._steward.begun
        with suppress(TrialError):
            restored = restored or self.call("release") is None
        for session in *self._sessions, self._steward:
            session.end(1.0 if restored and self._steward.begun else 0.0)
        shutil.rmtree(self._sockets, ignore_errors=True)
        return restored

    def _launch(self, session: openssh.Session, arguments: list[str], kit: bytes = b"") -> None:
        given = self._inventory.folder, code_bundle().name, len(kit), arguments
        program = f"{Path(bootstrap.__file__).read_text()}\nlaunch{given!a}"
        session.send(f"{program!a}\n".encode() + kit)

    def _take(self, line: bytes | None) -> None:
        if line is None:
            self._lost = self._lost or "its SSH connection has ended"
        self._answers.put(line)


@cache
def _digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
