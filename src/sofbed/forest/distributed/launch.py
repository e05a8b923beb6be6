"""Starts a controller for each domain, hands each its share, and waits for the leader's forest."""

import itertools
import json
import os
import socket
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
from sofbed.forest.model import Arc, Effort, Forest, Problem, Vnf

SILENCE_S = 20


def sofda_distributed(problem: Problem) -> Forest:
    shares = domains.shares(problem, domains.completed(problem, problem.domains))
    with ExitStack() as stack:
        controllers = _start(list(shares), stack)
        _await(controllers, "ready")
        start = time.perf_counter()
        for controller, share in zip(controllers, shares.values(), strict=True):
            controller.tell(share)
        forests, rounds, messages, sizes = zip(*_await(controllers, "done"), strict=True)
        seconds = time.perf_counter() - start
    (vnfs, links, notes), names = next(filter(None, forests)), problem.nodes
    return Forest(
        tuple(Vnf(names[int(vm)], stage) for vm, stage in vnfs),
        tuple(Arc(names[int(a)], names[int(b)], stage) for a, b, stage in links),
        tuple(notes),
        protocol_stats=Effort(seconds, len(shares), max(rounds), sum(messages), sum(sizes)),
    )


class _Controller:
    def __init__(self, name: str, own: int, peers: list[socket.socket], stack: ExitStack) -> None:
        self._name = name
        ours, theirs = socket.socketpair()
        self.connection = stack.enter_context(Connection(ours.detach()))
        self._log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        descriptors = [end.fileno() for end in (*peers[:own], theirs, *peers[own:])]
        paths = [*sys.path[not sys.flags.safe_path :], str(Path(__file__).parents[3])]
        command = [sys.executable, "-P", "-m", "sofbed.forest.distributed.controller", str(own)]
        with theirs:
            process = subprocess.Popen(
                [*command, *map(str, descriptors)],
                pass_fds=descriptors,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                start_new_session=True,  # Ctrl-C is for us; it ends when we hang up
            )
        stack.callback(process.wait)
        stack.callback(process.kill)
        self.heard = time.monotonic()

    def tell(self, message: object) -> None:
        # With a deadline, for a controller that has stopped reading.
        with socket.socket(fileno=os.dup(self.connection.fileno())) as same:
            limit = SILENCE_S.to_bytes(8, sys.byteorder) + bytes(8)
            same.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, limit)
        try:
            self.connection.send_bytes(json.dumps(message).encode())
        except OSError:
            raise self.lost("died") from None
        self.heard = time.monotonic()

    def listen(self) -> dict[str, Any]:
        try:
            message: dict[str, Any] = json.loads(self.connection.recv_bytes())
        except (EOFError, OSError):
            raise self.lost("died") from None
        if "refused" in message:
            raise InputError(message["refused"])
        self.heard = time.monotonic()
        return message

    def lost(self, how: str) -> SofbedError:
        self._log.seek(0)
        last = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        said = "".join(f": {line}" for line in last)
        return SofbedError(f'the controller of domain "{self._name}" {how} while planning{said}')


def _start(names: list[str], stack: ExitStack) -> list[_Controller]:
    ends: list[list[socket.socket]] = [[] for _ in names]
    with ExitStack() as ours:
        for a, b in itertools.combinations(range(len(names)), 2):
            for owner, end in zip((a, b), socket.socketpair(), strict=True):
                ends[owner].append(ours.enter_context(end))
        return [_Controller(name, own, ends[own], stack) for own, name in enumerate(names)]


def _await(controllers: Sequence[_Controller], word: str) -> list[Any]:
    answers: dict[_Controller, Any] = {}
    while len(answers) < len(controllers):
        speaking = wait([controller.connection for controller in controllers], 1)
        for controller in controllers:
            if controller.connection in speaking:
                if word in (message := controller.listen()):
                    answers[controller] = message[word]
            elif controller not in answers and time.monotonic() - controller.heard > SILENCE_S:
                raise controller.lost(f"was silent for {SILENCE_S} s")
    return [answers[controller] for controller in controllers]
