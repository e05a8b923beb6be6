"""Hosts over paramiko, with keys that are handed to it, and the processes started on them."""

import logging
import shlex
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import paramiko

from sofbed.errors import TrialError

_DEADLINE_S = 20
_LOST = (paramiko.SSHException, OSError, EOFError)

# We report every failure ourselves. Without a handler, Python would print paramiko's too.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


def _why(error: Exception) -> str:
    return str(error) or "the SSH connection was lost"


class Host:
    """A logged-in connection. `python` is the command that starts a Python with sofbed there."""

    def __init__(
        self,
        name: str,
        connection: socket.socket,
        user: str,
        key: paramiko.PKey,
        host_key: paramiko.PKey,
        python: Sequence[str],
    ) -> None:
        self._name = name
        self._python = python
        self._client = paramiko.SSHClient()  # which refuses any host key but the one added here
        self._client.get_host_keys().add(name, host_key.get_name(), host_key)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            self._client.connect(
                name,
                sock=connection,
                username=user,
                pkey=key,
                allow_agent=False,
                look_for_keys=False,
                timeout=_DEADLINE_S,
            )
        except _LOST as error:
            self.close()
            raise TrialError(f'cannot log in to host "{name}": {_why(error)}') from None

    def start(
        self, arguments: Sequence[str], log: Path, on_line: Callable[[bytes | None], None]
    ) -> "Remote":
        transport = self._client.get_transport()
        assert transport
        try:
            channel = transport.open_session(timeout=_DEADLINE_S)
            # exec_command has no deadline of its own.
            deadline = threading.Timer(_DEADLINE_S, channel.close)
            deadline.start()
            try:
                channel.exec_command("exec " + shlex.join([*self._python, *arguments]))
            finally:
                deadline.cancel()
        except _LOST as error:
            cause = f'cannot start a process on host "{self._name}": {_why(error)}'
            raise TrialError(cause) from None
        return Remote(channel, log, on_line)

    def close(self) -> None:
        self._client.close()


class Remote:
    """A running process. Both its outputs are always drained, or SSH would block it."""

    def __init__(
        self, channel: paramiko.Channel, log: Path, on_line: Callable[[bytes | None], None]
    ) -> None:
        self._channel = channel
        self._log_path = log
        self._log = log.open("wb", buffering=0)
        self._logger = threading.Thread(target=self._keep_log, daemon=True)
        self._logger.start()
        threading.Thread(target=self._read, args=(on_line,), daemon=True).start()

    def tell(self, line: str) -> None:
        with suppress(*_LOST):  # its end is reported through on_line
            self._channel.sendall(line.encode() + b"\n")

    def close(self) -> None:
        """Which ends the process."""
        with suppress(*_LOST):
            self._channel.close()

    def cause_of_death(self) -> str:
        self._logger.join(2)
        self._channel.status_event.wait(2)
        lines = self._log_path.read_text(errors="replace").strip().splitlines()
        if self._channel.exit_status > 0 and lines:
            return lines[-1]
        return "it was killed, or its SSH connection was lost"

    def _keep_log(self) -> None:
        with self._log:
            while data := self._channel.recv_stderr(65536):
                with suppress(OSError):  # a full disk is reported by whoever writes next
                    self._log.write(data)

    def _read(self, on_line: Callable[[bytes | None], None]) -> None:
        rest = bytearray()  # a viewer's report is one line of many megabytes
        try:
            while data := self._channel.recv(1 << 20):
                rest += data
                if b"\n" in data:
                    *lines, rest = rest.split(b"\n")
                    for line in lines:
                        on_line(bytes(line))
        finally:
            on_line(None)
