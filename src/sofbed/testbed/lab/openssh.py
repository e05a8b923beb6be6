"""The user's own `ssh`, so that all of their configuration, agent and jump hosts hold."""

import os
import re
import subprocess
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import SimpleQueue

from sofbed.errors import TrialError
from sofbed.testbed.lab.inventory import Inventory, Login

_REFUSALS = {
    "IDENTIFICATION HAS CHANGED": "its host key has changed, or that of a jump host",
    "Host key verification failed": "its host key is unknown. Log in once with ssh, and check it",
    "Permission denied (": "it refused the login. Keys must work with no prompt, as from an agent",
}


def options(inventory: Inventory) -> list[str]:
    """Those that Ansible gets too. They come before the user's configuration, and so win."""
    given = {
        "BatchMode": "yes",
        "StrictHostKeyChecking": "yes",
        "NoHostAuthenticationForLocalhost": "no",
        "ConnectTimeout": round(inventory.timeout),
        "ServerAliveInterval": max(1, round(inventory.timeout / 4)),
        "ServerAliveCountMax": 3,
        "RemoteCommand": "none",
        "LogLevel": "ERROR",
    }
    config = ["-F", _plain(inventory.ssh_config)] if inventory.ssh_config else []
    return [*config, *(f"-o{name}={value}" for name, value in given.items())]


def is_plain(path: Path) -> bool:
    """On its way to a jump host, ssh hands its configuration's path to a shell, unquoted."""
    return bool(re.fullmatch(r"[\w/.+@-]+", str(path)))


@cache
def _plain(path: Path) -> str:
    """A path that holds for as long as this process does."""
    if is_plain(path):
        return str(path)
    return f"/proc/{os.getpid()}/fd/{os.open(path, os.O_RDONLY)}"


def command(inventory: Inventory, login: Login, more: Sequence[str], remote: str) -> list[str]:
    who = [*["-l", str(login.user)] * bool(login.user), *["-p", str(login.port)] * bool(login.port)]
    plain = "-T", "-a", "-x", "-oControlPersist=no"
    return ["ssh", *more, *options(inventory), *plain, *who, "--", login.address, remote]


class Session:
    """A `Remote`. What it prints before the line `beginning` is the login shell's, and is dropped.

    It ends with its stdin, and so with us, however we end.
    """

    def __init__(
        self, command: list[str], beginning: str, log: Path, on_line: Callable[[bytes | None], None]
    ) -> None:
        self._log = log
        with log.open("wb") as output:
            try:
                self.process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=output,
                    env=os.environ | {"SSH_ASKPASS_REQUIRE": "never"},
                    start_new_session=True,  # no prompts, and it is still of use after Ctrl-C
                )
            except FileNotFoundError:
                raise TrialError("this machine lacks ssh. Install openssh-client") from None
        self.begun = False
        self.settled = threading.Event()  # it has begun, or ended
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, args=(beginning, on_line), daemon=True).start()

    def send(self, data: bytes) -> None:
        self._outbox.put(data)

    def tell(self, line: str) -> None:
        self.send(line.encode() + b"\n")

    def close(self) -> None:
        self._outbox.put(None)

    def end(self, patience_s: float = 0.0) -> None:
        self.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience_s)
        if self.process.poll() is None:
            os.killpg(self.process.pid, 9)  # with its jump hosts' clients
            self.process.wait()

    def await_beginning(self, name: str, seconds: float) -> None:
        if not self.settled.wait(seconds):
            raise TrialError(f"{name} did not answer within {seconds:g} s")
        if not self.begun:
            raise TrialError(f"cannot use {name}: {self.cause_of_death()}")

    def cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        said = self._log.read_text(errors="replace").strip()
        if not self.begun:
            known = (cause for sign, cause in _REFUSALS.items() if sign in said)
            return next(known, "; ".join(said.splitlines()[-3:]) or "ssh ended without a word")
        if said and 0 < (self.process.returncode or 0) < 255:
            return said.splitlines()[-1]
        return "it was killed, or its SSH connection was lost"

    def _write(self) -> None:
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as stdin:  # its end is told through on_line
            while (data := self._outbox.get()) is not None:
                stdin.write(data)
                stdin.flush()

    def _read(self, beginning: str, on_line: Callable[[bytes | None], None]) -> None:
        assert self.process.stdout
        try:
            with self.process.stdout as stdout:
                self.begun = f"{beginning}\n".encode() in stdout
                self.settled.set()
                for line in stdout:
                    if line.endswith(b"\n"):
                        on_line(line[:-1])
        finally:
            on_line(None)
