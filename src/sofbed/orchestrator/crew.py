"""The running processes of a trial. `sofbed.vnfs.agent` is the other end of the conversation."""

import json
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from sofbed.errors import TrialError
from sofbed.measurements.files import file_name
from sofbed.measurements.screen import Screen
from sofbed.orchestrator.deployment import Process
from sofbed.testbed.interface import Testbed
from sofbed.testbed.ssh import Host, Remote

_ANSWER_S = 60
_SILENCE_S = 15
_PING_EVERY_S = 1
_ROLL_CALL_S = 2


class Crew:
    """Every wait has a deadline, and raises `TrialError` if any process dies meanwhile."""

    def __init__(self, testbed: Testbed, processes: Sequence[Process], logs: Path) -> None:
        self._testbed = testbed
        self._processes = processes
        self._logs = logs
        self._hosts: dict[str, Host] = {}
        self._remotes: dict[Process, Remote] = {}
        self._inbox: SimpleQueue[tuple[Process, bytes | None]] = SimpleQueue()
        self._said: dict[Process, dict[str, Any]] = {process: {} for process in processes}
        self._dead: set[Process] = set()
        self._heard: dict[Process, float] = {}
        self._pinged = 0.0
        self.screens = {p.node: Screen() for p in processes if p.kind == "viewer"}

    def launch(self) -> None:
        """Start every process, and return once each is listening."""
        for process in self._processes:
            node = process.node
            if node not in self._hosts:
                self._hosts[node] = self._testbed.login(node)
            log = self._logs / f"{process.title.replace(' ', '-')}-{file_name(node)}.log"
            on_line = partial(self._post, process)
            self._remotes[process] = self._hosts[node].start(process.arguments, log, on_line)
        self._expect("ready", self._processes)

    def order(self, word: str, answer: str, *kinds: str) -> dict[Process, dict[str, Any]]:
        """Give an order to the processes of some kinds, or to all, and collect their answers."""
        whom = [process for process in self._processes if not kinds or process.kind in kinds]
        for process in whom:
            self._remotes[process].tell(word)
        self._expect(answer, whom)
        return {process: self._said[process][answer] for process in whom}

    def listen(self, seconds: float) -> None:
        """Take in what processes say for a while, and make sure that all are still there."""
        self._until(lambda: bool(self._dead), seconds)
        if self._dead:
            raise self._death()
        now = time.monotonic()
        if now - self._pinged > _PING_EVERY_S:
            self._testbed.check()
            self._ping()
        for process, heard in self._heard.items():
            if now - heard > _SILENCE_S:
                raise TrialError(f"{process} has not answered for {_SILENCE_S} s")

    def close(self) -> None:
        for host in self._hosts.values():
            host.close()

    def _post(self, process: Process, line: bytes | None) -> None:
        self._inbox.put((process, line))

    def _expect(self, answer: str, whom: Iterable[Process]) -> None:
        def owing() -> list[Process]:
            return [process for process in whom if answer not in self._said[process]]

        self._until(lambda: bool(self._dead) or not owing(), _ANSWER_S)
        if self._dead:
            raise self._death()
        if late := owing():
            self._testbed.check()
            raise TrialError(f'{late[0]} did not say "{answer}" within {_ANSWER_S} s')
        self._heard = dict.fromkeys(self._processes, time.monotonic())

    def _until(self, done: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        with suppress(Empty):
            while not done():
                self._take(*self._inbox.get(timeout=max(0, deadline - time.monotonic())))

    def _take(self, process: Process, line: bytes | None) -> None:
        if line is None:
            self._dead.add(process)
            return
        try:
            message = json.loads(line)
            event = message.pop("event")
        except (ValueError, KeyError, AttributeError, TypeError):
            raise TrialError(f"{process} said something unexpected: {line[:80]!r}") from None
        self._heard[process] = time.monotonic()
        self._said[process][event] = message
        if event == "screen":
            self.screens[process.node].extend(**message)

    def _ping(self) -> None:
        self._pinged = time.monotonic()
        for process, remote in self._remotes.items():
            self._said[process].pop("pong", None)
            remote.tell("ping")

    def _death(self) -> TrialError:
        """Name the first cause: one death can bring down the processes that it fed."""
        self._testbed.check()
        self._ping()
        self._until(
            lambda: all("pong" in self._said[p] or p in self._dead for p in self._processes),
            _ROLL_CALL_S,
        )
        first = next(process for process in self._processes if process in self._dead)
        return TrialError(f"{first} died: {self._remotes[first].cause_of_death()}")
