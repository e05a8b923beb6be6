"""Does the steps of a change on a testbed."""

import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from sofbed.media.format import KEYFRAME_INTERVAL_S
from sofbed.orchestrator.deployment.diff import Since
from sofbed.orchestrator.deployment.model import Process
from sofbed.orchestrator.runtime.processes import ProcessGroup
from sofbed.testbed.flows import Rule
from sofbed.testbed.interface import Testbed
from sofbed.vnfs import messages
from sofbed.vnfs.mpegts import PTS_HZ

# How long an old feed is given to reach the key frame at which a new one is waiting.
PATIENT_S, HURRIED_S = 3.0, 0.6
_SWITCH_S = 2.0  # more than that, for the new feed to bring one
_KEY_TICKS = round(KEYFRAME_INTERVAL_S * PTS_HZ)
_SILENT_S, _ASK_EVERY_S = 0.5, 0.1


class UpdateExecutor:
    """`Hands`. Viewers are launched before the trial and asked for their reports after it."""

    def __init__(
        self, testbed: Testbed, logs: Path, adapting: bool, opening: Callable[[int], None]
    ) -> None:
        """`opening` is called just before a stream's first sources play."""
        self._testbed, self._adapting, self._opening = testbed, adapting, opening
        self.crew = ProcessGroup(testbed, logs, self._may_die)
        self.patience_s = PATIENT_S
        self.reports: dict[Process, messages.FinalReport] = {}
        self.began: dict[int, float] = {}  # each stream's start, on the monotonic clock
        self.late: set[Process] = set()  # started in mid-stream
        self.throttled: set[Process] = set()
        self.killed: set[Process] = set()
        self._since: dict[Process, int] = {}
        self._speeds: dict[str, float] = {}
        self._throttling = threading.Lock()

    def install(self, rules: Sequence[Rule]) -> None:
        if rules:
            self._testbed.install(rules)

    def remove(self, rules: Sequence[Rule]) -> None:
        if rules:
            self._testbed.remove(rules)

    def launch(self, processes: Sequence[Process]) -> None:
        self.late |= {own for own in processes if own.stream in self.began}
        running = self.crew.running
        self.crew.launch([own for own in processes if own not in running])
        self.crew.request(
            messages.Start(), [own for own in processes if own.kind in ("relay", "vnf")]
        )
        self.set_speed({})

    def aim(self, groups: Mapping[Process, list[str]]) -> None:
        self.crew.request_each({sender: messages.SetGroups(own) for sender, own in groups.items()})

    def positions(self, receivers: Collection[Process]) -> Mapping[Process, int]:
        """One that has received nothing yet is where it was to begin."""
        statuses = self.crew.request(messages.GetStatus(), receivers)
        return {p: max(said.received_pts, self._since.get(p, -1)) for p, said in statuses.items()}

    def newest(self, senders: Collection[Process]) -> Mapping[Process, int]:
        """For one that is dead, its stream's sources stand in."""
        streams, running = {own.stream for own in senders}, self.crew.running
        sources = [own for own in running if own.kind == "source" and own.stream in streams]
        sent = {
            p: said.sent_pts
            for p, said in self.crew.request(messages.GetStatus(), {*senders, *sources}).items()
        }
        live = {own.stream: sent[own] for own in sources}
        return {own: sent.get(own, live[own.stream]) - _KEY_TICKS for own in senders}

    def feed(self, feeds: Mapping[Process, tuple[str, Since]]) -> None:
        self._since |= {p: since for p, (_, since) in feeds.items() if isinstance(since, int)}
        orders = {
            receiver: messages.Subscribe(
                url, None if since == "start" else int(since), self.patience_s
            )
            for receiver, (url, since) in feeds.items()
        }
        self.crew.request_each(orders)

    def play(self, sources: Sequence[Process]) -> None:
        elapsed = {stream: time.monotonic() - at for stream, at in self.began.items()}
        for stream in {own.stream for own in sources} - elapsed.keys():
            self._opening(stream)
            self.began[stream] = time.monotonic()
        self.crew.request_each({own: messages.Start(elapsed.get(own.stream, 0)) for own in sources})

    def await_switch(self, receivers: Collection[Process]) -> None:
        """An old feed that brings nothing is not worth keeping, and must not hold up the rest."""
        deadline = time.monotonic() + self.patience_s + _SWITCH_S
        while receivers := self.crew.wait_for_switch(receivers, _ASK_EVERY_S):
            statuses, late = (
                self.crew.request(messages.GetStatus(), receivers),
                time.monotonic() > deadline,
            )
            hopeless = [p for p, said in statuses.items() if late or said.silent_s > _SILENT_S]
            self.crew.request(messages.DropOldInput(), hopeless)
            receivers = [own for own in receivers if own not in hopeless]

    def retire(self, processes: Sequence[Process]) -> None:
        leaving = [own for own in processes if own.kind != "viewer"]
        self.reports |= self.crew.request(messages.Stop(), leaving)
        self.crew.terminate(leaving)

    def set_speed(self, speeds: Mapping[str, float]) -> None:
        """Of some VMs, for the VNFs that they run now or later. From any thread."""
        with self._throttling:
            self._speeds |= speeds
            for process in self.crew.running:
                if process.kind == "vnf" and (speed := self._speeds.get(process.node)) is not None:
                    (self.throttled if speed else self.killed).add(process)
                    self.crew.send(process, messages.Throttle(speed))

    def _may_die(self, process: Process) -> bool:
        adapted = self._adapting and process.kind == "vnf" and process.stream in self.began
        return adapted or process in self.killed
