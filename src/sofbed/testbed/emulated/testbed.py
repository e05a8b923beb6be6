"""The emulated testbed, as seen from outside its namespaces."""

import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from pathlib import Path
from socket import socket
from typing import Any

from sofbed.errors import TrialError
from sofbed.testbed.emulated import keys, shell, sshd
from sofbed.testbed.emulated.namespaces import python, sealed
from sofbed.testbed.emulated.system import DEADLINE_S
from sofbed.testbed.flows import Rule
from sofbed.testbed.interface import PortStats, TestbedStats
from sofbed.testbed.spec import TestbedSpec
from sofbed.testbed.ssh import Host


@contextmanager
def emulate(spec: TestbedSpec, log: Path) -> Iterator["EmulatedTestbed"]:
    """A fresh testbed. Nothing of it is left afterwards, even if this process is killed."""
    with sealed("sofbed.testbed.emulated.sandbox", log) as (pipe, sandbox):
        yield EmulatedTestbed(spec, pipe, log, sandbox.pid)


class EmulatedTestbed:
    """A `Testbed`."""

    def __init__(self, spec: TestbedSpec, sandbox: Connection, log: Path, pid: int) -> None:
        self._sandbox = sandbox
        self._pid = pid
        self._log = log
        self._calling = threading.RLock()
        self._key = keys.new()  # never leaves this process
        self._host_keys = {node: keys.new() for node in spec.hosts}
        public = keys.public(self._key)
        deadline_s = 2 * DEADLINE_S + len(spec.network.links)
        self._call("build", spec, public, self._host_keys, deadline_s=deadline_s)

    def install(self, rules: Sequence[Rule]) -> None:
        self._call("install", rules)

    def remove(self, rules: Sequence[Rule]) -> None:
        self._call("remove", rules)

    def ports(self, directions: Collection[tuple[str, str]]) -> dict[tuple[str, str], PortStats]:
        ports: dict[tuple[str, str], PortStats] = self._call("ports", directions)
        return ports

    def set_state(self, a: str, b: str, up: bool) -> None:
        self._call("set_state", a, b, up)

    def login(self, node: str) -> Host:
        # The sandbox dials on its management network, and hands us the connected socket.
        with self._calling:
            self._call("dial", node)
            connection = socket(fileno=recv_handle(self._sandbox))
        connection.set_inheritable(False)
        key, host_key = keys.parsed(self._key), keys.parsed(self._host_keys[node])
        return Host(node, connection, sshd.USER, key, host_key, python())

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        self._call("set_bandwidth", a, b, bandwidth)

    def prepare_links(self) -> None:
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

    def stop_measuring(self) -> TestbedStats:
        readings: TestbedStats = self._call("stop_measuring")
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
            if said and said[0].startswith("unshare: sigprocmask"):  # as it passes on a SIGKILL
                raise TrialError("the emulated testbed died: it was killed") from None
            last_words = f" Its log ends with: {said[0]}" if said else ""
            raise TrialError(f"the emulated testbed died.{last_words}") from None
        if isinstance(result, TrialError):
            raise result
        return result
