"""The running processes of a trial. `sofbed.vnfs.agent` is the other end of the conversation."""

import itertools
import json
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from sofbed.errors import TrialError
from sofbed.measurements.files import safe_file_name
from sofbed.measurements.playback import PlaybackLog
from sofbed.orchestrator.deployment.model import Process
from sofbed.testbed.interface import Host, RemoteProcess, Testbed

_ANSWER_S = 60
_SILENCE_S = 15
_PING_EVERY_S = 1
_ROLL_CALL_S = 2
Answers = dict[Process, dict[str, Any]]


class ProcessGroup:
    """Every wait has a deadline, and raises `TrialError` if a process dies that may not.

    `tell` and `fallen` may be used from any thread.
    """

    def __init__(self, testbed: Testbed, logs: Path, may_die: Callable[[Process], bool]) -> None:
        self._testbed, self._logs, self._may_die = testbed, logs, may_die
        self._hosts: dict[str, Host] = {}
        self._remotes: dict[Process, RemoteProcess] = {}
        self._changed = threading.Condition()
        self._said: Answers = {}
        self._dead: set[Process] = set()
        self._garbled = ""
        self._heard: dict[Process, float] = {}
        self._pinged = 0.0
        self.screens: dict[Process, PlaybackLog] = {}

    @property
    def running(self) -> list[Process]:
        with self._changed:
            return [process for process in self._remotes if process not in self._dead]

    @property
    def fallen(self) -> list[Process]:
        with self._changed:
            return [process for process in self._remotes if process in self._dead]

    def login(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            self._hosts[node] = self._testbed.login(node)

    def launch(self, processes: Collection[Process]) -> None:
        """Return once each is ready."""
        for process in processes:
            stem = f"{process.title.replace(' ', '-')}-{safe_file_name(process.node)}"
            names = itertools.chain([stem], (f"{stem}+{n}" for n in itertools.count(2)))
            log = next(own for name in names if not (own := self._logs / f"{name}.log").exists())
            self._said[process] = {}
            if process.kind == "viewer":
                self.screens[process] = PlaybackLog()
            host = self._hosts[process.node]
            try:
                remote = host.start(process.arguments, log, partial(self._take, process))
            except TrialError:
                self._testbed.check()  # which may know the first cause
                raise
            with self._changed:
                self._remotes[process] = remote
        self._expect("ready", processes)

    def tell(self, process: Process, order: str, **arguments: object) -> None:
        if remote := self._remotes.get(process):
            remote.tell(json.dumps([order, arguments]))

    def order(self, order: str, whom: Mapping[Process, Any] | Collection[Process]) -> Answers:
        """A mapping gives each one's arguments. Returns the answers of those that live."""
        self.forget(order, whom)
        for process in whom:
            self.tell(process, order, **whom[process] if isinstance(whom, Mapping) else {})
        self._expect(order, whom)
        return {own: self._said[own][order] for own in whom if order in self._said[own]}

    def forget(self, event: str, whom: Iterable[Process]) -> None:
        for process in whom:
            self._said[process].pop(event, None)

    def wait(self, event: str, whom: Collection[Process], seconds: float) -> list[Process]:
        """Returns those that live and have still not said it."""
        with self._changed:
            self._changed.wait_for(lambda: self._faulty() or not self._owing(event, whom), seconds)
        self._require_health()
        return self._owing(event, whom)

    def dismiss(self, processes: Collection[Process]) -> None:
        for process in processes:
            with self._changed:
                remote = self._remotes.pop(process)
            remote.close()

    def listen(self, seconds: float) -> None:
        """Let some time pass, and make sure that all are still there."""
        with self._changed:
            self._changed.wait_for(self._faulty, seconds)
        self._require_health()
        now = time.monotonic()
        if now - self._pinged > _PING_EVERY_S:
            self._testbed.check()
            self._ping()
        for process in self.running:
            if now - self._heard[process] > _SILENCE_S:
                raise TrialError(f"{process} has not answered for {_SILENCE_S} s")

    def epitaph(self, process: Process) -> str:
        return f"{process} died: {self._remotes[process].cause_of_death()}"

    def close(self) -> None:
        for host in self._hosts.values():
            host.close()

    def _owing(self, event: str, whom: Iterable[Process]) -> list[Process]:
        return [own for own in whom if event not in self._said[own] and own not in self._dead]

    def _expect(self, event: str, whom: Collection[Process]) -> None:
        if late := self.wait(event, whom, _ANSWER_S):
            self._testbed.check()
            raise TrialError(f'{late[0]} did not say "{event}" within {_ANSWER_S} s')
        if event == "ready":  # nobody was asked for a sign of life meanwhile
            self._heard |= dict.fromkeys(self.running, time.monotonic())

    def _take(self, process: Process, line: bytes | None) -> None:
        """On the thread that reads the process."""
        try:
            message = {"event": None} if line is None else json.loads(line)
            event = message.pop("event")
        except (ValueError, KeyError, AttributeError, TypeError):
            self._garbled, event = f"{process} said something unexpected: {line!r:.80}", None
        with self._changed:
            self._heard[process] = time.monotonic()
            if line is None:
                self._dead.add(process)
            elif event == "screen":
                self.screens[process].extend(**message)
                return
            elif event:
                self._said[process][event] = message
            self._changed.notify_all()

    def _ping(self) -> None:
        self._pinged = time.monotonic()
        for process in self.running:
            self.tell(process, "status")

    def _faulty(self) -> bool:
        return bool(self._garbled) or not all(map(self._may_die, self.fallen))

    def _require_health(self) -> None:
        """Name the first cause: one death can bring down the processes that it fed."""
        if self._garbled:
            raise TrialError(self._garbled)
        if not self._faulty():
            return
        self._testbed.check()
        self.forget("status", running := self.running)
        self._ping()
        with self._changed:
            self._changed.wait_for(lambda: not self._owing("status", running), _ROLL_CALL_S)
        raise TrialError(self.epitaph(next(own for own in self.fallen if not self._may_die(own))))
