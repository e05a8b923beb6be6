"""Start a controller process for each domain, send each its view, and wait for the forest."""

import itertools
import json
import os
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from sofbed.errors import InputError, SofbedError
from sofbed.forest.distributed import domains
from sofbed.forest.distributed.domains import DomainView
from sofbed.forest.distributed.messages import ControllerResult, Status
from sofbed.forest.model import Arc, Forest, Problem, ProtocolStats, Vnf

SILENCE_TIMEOUT_S = 20
_POLL_INTERVAL_S = 1
_CONTROLLER_MODULE = "sofbed.forest.distributed.controller"


def sofda_distributed(problem: Problem) -> Forest:
    """Return SOFDA's forest, planned by one process for each domain.

    Parameters: `problem` must have a solution, and `problem.domains` must give each node's domain.
    Raises `SofbedError` if a controller dies or stops responding.

    Guarantee: that of `sofda`, at most 4 times the optimum. The forest differs from SOFDA's only
    where costs tie.

    Complexity: each controller searches its domain once from each of its border nodes, VMs and
    sources. The number of rounds grows with the number of borders that a shortest path crosses,
    and with c controllers a round has at most c (c - 1) messages.

    Source: the paper's distributed implementation of SOFDA. `docs/planning.md` gives our protocol.
    """
    views = domains.domain_views(problem, domains.completed(problem, problem.domains))
    with ExitStack() as cleanup:
        controllers = _start_controllers(list(views), cleanup)
        _wait_for_all(controllers, Status.READY)
        start = time.perf_counter()
        for controller in controllers:
            controller.send_view(views[controller.domain_name])
        replies = _wait_for_all(controllers, Status.DONE)
        seconds = time.perf_counter() - start

    results = [ControllerResult(*reply) for reply in replies]
    stats = ProtocolStats(
        seconds=seconds,
        domains=len(results),
        rounds=max(result.rounds for result in results),
        messages=sum(result.messages for result in results),
        bytes=sum(result.bytes for result in results),
    )
    any_view = next(iter(views.values()))
    leader_result = results[any_view.leader]
    # The leader names each node by its number, written as a string.
    names = problem.nodes
    vnfs = [Vnf(names[int(vm)], stage) for vm, stage in leader_result.vnfs]
    arcs = [Arc(names[int(a)], names[int(b)], stage) for a, b, stage in leader_result.links]
    return Forest(tuple(vnfs), tuple(arcs), tuple(leader_result.notes), effort=stats)


class _ControllerProcess:
    """A running controller, and the launcher's connection to it. `cleanup` ends both."""

    def __init__(
        self, domain_name: str, domain: int, peer_sockets: list[socket.socket], cleanup: ExitStack
    ) -> None:
        self.domain_name = domain_name
        launcher_end, controller_end = socket.socketpair()
        self.connection = cleanup.enter_context(Connection(launcher_end.detach()))
        self._log = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        sockets = list(peer_sockets)
        sockets.insert(domain, controller_end)
        descriptors = [end.fileno() for end in sockets]
        with controller_end:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", _CONTROLLER_MODULE, *map(str, [domain, *descriptors])],
                pass_fds=descriptors,
                env=os.environ | {"PYTHONPATH": _controller_python_path()},
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                # Ctrl-C must reach only the launcher. A controller ends when that disconnects.
                start_new_session=True,
            )
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        self._last_contact = time.monotonic()

    def send_view(self, view: DomainView) -> None:
        """Send the controller its part of the problem, which starts its planning."""
        # Set a timeout, in case the controller has stopped reading.
        with socket.socket(fileno=os.dup(self.connection.fileno())) as same_socket:
            timeval = struct.pack("qq", SILENCE_TIMEOUT_S, 0)  # seconds and microseconds
            same_socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, timeval)
        try:
            self.connection.send_bytes(json.dumps(view).encode())
        except OSError:
            raise self._failure("died") from None
        self._last_contact = time.monotonic()

    def receive(self) -> tuple[Status, Any]:
        """Return the next message's status and its decoded JSON content."""
        try:
            status, content = json.loads(self.connection.recv_bytes())
        except (EOFError, OSError):
            raise self._failure("died") from None
        if status == Status.ERROR:
            raise InputError(content)
        self._last_contact = time.monotonic()
        return Status(status), content

    def raise_if_silent(self) -> None:
        """Raise `SofbedError` if the controller has sent nothing for too long."""
        if time.monotonic() - self._last_contact > SILENCE_TIMEOUT_S:
            raise self._failure(f"was silent for {SILENCE_TIMEOUT_S} s")

    def _failure(self, what_happened: str) -> SofbedError:
        """Return an error that names the controller and quotes the last line of its log."""
        message = f'the controller of domain "{self.domain_name}" {what_happened} while planning'
        self._log.seek(0)
        log_lines = self._log.read().decode(errors="replace").strip().splitlines()
        if log_lines:
            message += f": {log_lines[-1]}"
        return SofbedError(message)


def _controller_python_path() -> str:
    """Return a PYTHONPATH with which a controller imports the same packages as this process."""
    # Unless `safe_path` is set, the first entry is the user's folder, which could hide a package.
    folders = sys.path if sys.flags.safe_path else sys.path[1:]
    folder_containing_sofbed = str(Path(__file__).parents[3])
    return os.pathsep.join(folder for folder in [*folders, folder_containing_sofbed] if folder)


def _start_controllers(domain_names: list[str], cleanup: ExitStack) -> list[_ControllerProcess]:
    """Start the controllers, with a socket pair between each two."""
    peer_sockets: list[list[socket.socket]] = [[] for _ in domain_names]
    with ExitStack() as launcher_copies:  # closed once the controllers have inherited them
        for a, b in itertools.combinations(range(len(domain_names)), 2):
            end_a, end_b = socket.socketpair()
            peer_sockets[a].append(launcher_copies.enter_context(end_a))
            peer_sockets[b].append(launcher_copies.enter_context(end_b))
        return [
            _ControllerProcess(name, domain, peer_sockets[domain], cleanup)
            for domain, name in enumerate(domain_names)
        ]


def _wait_for_all(controllers: Sequence[_ControllerProcess], expected: Status) -> list[Any]:
    """Wait until every controller has sent this status, and return those messages' contents."""
    contents: dict[_ControllerProcess, Any] = {}
    while len(contents) < len(controllers):
        readable = wait([controller.connection for controller in controllers], _POLL_INTERVAL_S)
        for controller in controllers:
            if controller.connection in readable:
                status, content = controller.receive()
                if status == expected:
                    contents[controller] = content
            elif controller not in contents:
                controller.raise_if_silent()
    return [contents[controller] for controller in controllers]
