"""The emulated testbed, as seen from outside its namespaces."""

import io
import os
import subprocess
import sys
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from pathlib import Path
from socket import socket
from typing import Any

import paramiko
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from sofbed.errors import TrialError
from sofbed.testbed.emulated import shell, sshd
from sofbed.testbed.blueprint import Blueprint
from sofbed.testbed.emulated.system import DEADLINE_S, SEAL, search_path
from sofbed.testbed.interface import Port, Readings
from sofbed.testbed.rules import Rule
from sofbed.testbed.ssh import Host


@contextmanager
def emulate(blueprint: Blueprint, log: Path) -> Iterator["Emulated"]:
    """A fresh testbed. Nothing of it is left afterwards, even if this process is killed."""
    ours, theirs = Pipe()
    module = "sofbed.testbed.emulated.sandbox"
    with theirs, log.open("wb") as output:
        sandbox = subprocess.Popen(
            [*SEAL, *_python(), "-m", module, str(theirs.fileno())],
            pass_fds=[theirs.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,  # Ctrl-C is for us; the sandbox ends when we hang up
        )
    try:
        yield Emulated(blueprint, ours, log, sandbox.pid)
    finally:
        ours.close()
        try:
            sandbox.wait(5)
        except subprocess.TimeoutExpired:
            sandbox.kill()
            sandbox.wait()


def _python() -> list[str]:
    """This very Python, with the same packages, whatever environment it is started in."""
    # The first entry is the user's own folder, whose random.py must not stand in for Python's.
    packages = os.pathsep.join(path for path in sys.path[not sys.flags.safe_path :] if path)
    home = str(Path(__file__).parents[3])
    return ["env", f"PATH={search_path()}", f"PYTHONPATH={packages}:{home}", sys.executable, "-P"]


def _new_key() -> str:
    return (
        Ed25519PrivateKey.generate()
        .private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.OpenSSH,
            serialization.NoEncryption(),
        )
        .decode()
    )


def _parsed(key: str) -> paramiko.PKey:
    return paramiko.Ed25519Key(file_obj=io.StringIO(key))


class Emulated:
    """A `Testbed`."""

    def __init__(self, blueprint: Blueprint, sandbox: Connection, log: Path, pid: int) -> None:
        self._sandbox = sandbox
        self._pid = pid
        self._log = log
        self._calling = threading.RLock()
        self._key = _parsed(_new_key())  # never leaves this process
        self._host_keys = {node: _new_key() for node in blueprint.hosts}
        public = f"{self._key.get_name()} {self._key.get_base64()}"
        deadline_s = 2 * DEADLINE_S + len(blueprint.network.links)
        self._call("build", blueprint, public, self._host_keys, deadline_s=deadline_s)

    def install(self, rules: Sequence[Rule]) -> None:
        self._call("install", rules)

    def remove(self, rules: Sequence[Rule]) -> None:
        self._call("remove", rules)

    def ports(self, directions: Collection[tuple[str, str]]) -> dict[tuple[str, str], Port]:
        ports: dict[tuple[str, str], Port] = self._call("ports", directions)
        return ports

    def set_state(self, a: str, b: str, up: bool) -> None:
        self._call("set_state", a, b, up)

    def login(self, node: str) -> Host:
        # The sandbox dials on its management network, and hands us the connected socket.
        with self._calling:
            self._call("dial", node)
            connection = socket(fileno=recv_handle(self._sandbox))
        connection.set_inheritable(False)
        host_key = _parsed(self._host_keys[node])
        return Host(node, connection, sshd.USER, self._key, host_key, _python())

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        self._call("set_bandwidth", a, b, bandwidth)

    def probe(self) -> None:
        """Nothing can be miswired here, and a probe would be counted as traffic."""

    def start_measuring(self) -> None:
        self._call("start_measuring")

    def start_clock(self) -> None:
        self._call("start_clock")

    def entering(self, command: Sequence[str]) -> list[str]:
        """`command`, made to run inside the testbed, where `on NODE` leads to a host."""
        return shell.entering(self._pid, command)

    def check(self) -> None:
        self._call("check")

    def readings(self) -> Readings:
        readings: Readings = self._call("readings")
        return readings

    def _call(self, method: str, *arguments: object, deadline_s: float = DEADLINE_S + 5) -> Any:
        try:
            with self._calling:
                self._sandbox.send((method, arguments))
                if not self._sandbox.poll(deadline_s):
                    raise TrialError(f"the emulated testbed did not answer in {deadline_s:g} s")
                result = self._sandbox.recv()
        except (OSError, EOFError):
            said = self._log.read_text(errors="replace").strip().splitlines()[-1:]
            last_words = f" Its log ends with: {said[0]}" if said else ""
            raise TrialError(f"the emulated testbed died.{last_words}") from None
        if isinstance(result, TrialError):
            raise result
        return result
