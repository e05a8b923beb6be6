"""Keeps a running testbed in step with the forests, as cues fall due and as parts fail."""

import time
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from sofbed.errors import TrialError
from sofbed.forest.planning import Plan
from sofbed.orchestrator.config.events import Event
from sofbed.orchestrator.deployment.diff import DeploymentDiff
from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.orchestrator.deployment.sessions import ViewerSession
from sofbed.orchestrator.deployment.timeline import Production, as_scripted, hosts_of
from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.runtime import monitor
from sofbed.orchestrator.runtime.reconfigure import HURRIED_S, PATIENT_S, UpdateExecutor
from sofbed.orchestrator.runtime.timetable import Entry, Timetable
from sofbed.orchestrator.scenarios.forest_events import (
    ForestEvent,
    InfeasibleEventError,
    StreamArrival,
    ViewerJoin,
)
from sofbed.testbed.interface import Testbed
from sofbed.units import format_rate
from sofbed.vnfs import messages


@dataclass
class Happening:
    kind: str  # event or reaction
    text: str
    at_s: float  # when it was due, or noticed
    done_s: float | None = None  # None if the trial ended first
    stream: int | None = None
    plans: dict[int, Plan] = field(default_factory=dict)  # the streams' that it changed


@dataclass
class Service:
    """How one viewer was served."""

    requested_s: float | None = None
    left_s: float | None = None
    links: set[tuple[str, str]] = field(default_factory=set)  # all that were ever on its way
    senders: set[Process] = field(default_factory=set)  # likewise


class Director:
    def __init__(self, trial: Trial, testbed: Testbed, logs: Path) -> None:
        self._trial, self._testbed = trial, testbed
        self._production = Production(trial)
        self._cues = deque(trial.cues)
        adaptation = trial.settings.adaptation
        self._watch = monitor.Watch(adaptation) if adaptation else None
        self._looked_s = 0.0
        self.hands = UpdateExecutor(testbed, logs, bool(adaptation), self._open)
        self.crew, self.clock = self.hands.crew, Timetable()
        self.deployment = Deployment(trial.wiring)
        self.services = {viewing.process: Service() for viewing in trial.audience}
        self.log: list[Happening] = []
        self.deaths: list[str] = []  # that no event asked for
        self.queued: list[dict[str, float]] = []  # when each change was due, and begun
        self.faults = [
            (event, self.clock.add(event.at, partial(self._inflict, event)))
            for event in sorted(trial.settings.events, key=lambda event: event.at)
            if event.is_fault
        ]
        self.timed: list[Entry] = [entry for _, entry in self.faults]
        for viewing in trial.audience:
            if isinstance(viewing.begins, ViewerJoin):
                self.timed.append(self.clock.add(viewing.begins.at, partial(self._ask, viewing)))
            if viewing.ends:
                self.timed.append(self.clock.add(viewing.ends.at, partial(self._leave, viewing)))

    def begin(self) -> None:
        """Returns once the first stream plays. No player's loading is part of its startup."""
        crew, background = self.crew, self._trial.background
        _, first = next(as_scripted(self._trial))
        crew.login(hosts_of(self._trial))
        self.hands.install(first.rules + background.rules)
        self._testbed.prepare_links()
        crew.launch(dict.fromkeys([*first.processes, *self.services, *background.processes]))
        crew.request(messages.Connect(), background.processes)
        self._testbed.start_measuring()
        self._take_cues([self._cues.popleft()])
        self.log.clear()

    def seconds_to_next(self) -> float:
        due = [self._cues[0].at] if self._cues else []
        due += [self._looked_s + monitor.EVERY_S] if self._watch else []
        return min(due, default=float("inf")) - self.clock.now()

    def step(self, watching: set[int]) -> None:
        """Do what is due. `watching` are the streams that still have a viewer."""
        self.clock.check()
        now, due = self.clock.now(), list[ForestEvent]()
        while self._cues and self._cues[0].at <= now:
            if (
                due
                and isinstance(due[-1], StreamArrival)
                and not isinstance(self._cues[0], StreamArrival)
            ):
                break  # a stream opens as it was planned
            due.append(self._cues.popleft())
        if due:
            self._take_cues(due)
        elif self._watch and now >= self._looked_s + monitor.EVERY_S:
            self._adapt(self._watch, watching)

    def happenings(self) -> list[Happening]:
        log = [Happening("event", _text(e), e.at, entry.applied_s) for e, entry in self.faults]
        log += [
            Happening("event", cue.description, cue.at, stream=cue.stream) for cue in self._cues
        ]
        return sorted(log + self.log, key=lambda happening: happening.at_s)

    def close(self) -> None:
        self.clock.close()
        self.crew.close()

    def _take_cues(self, cues: list[ForestEvent]) -> None:
        happenings = []
        if self.hands.began:
            self.queued.append({"at_s": cues[0].at, "applied_s": self.clock.now()})
        for cue in cues:
            before = self._production.plans
            try:
                self._production.apply(cue)
            except InfeasibleEventError as error:
                cause = f"adaptation has made the event at {cue.at:g} s impossible: {error}"
                raise TrialError(cause) from None
            happenings.append(
                Happening("event", cue.description, cue.at, None, cue.stream, self._changed(before))
            )
        self._carry_out(happenings, PATIENT_S)

    def _adapt(self, watcher: monitor.Watch, watching: set[int]) -> None:
        self._looked_s = now = self.clock.now()
        feeds = {p: feed for p, feed in self.deployment.feeds.items() if p.stream in watching}
        used = {ends for feed in feeds.values() for ends in pairwise(feed.path)}
        ports = self._testbed.ports(used | watcher.down)
        statuses = self.crew.request(
            messages.GetStatus(), {*feeds, *(feed.sender for feed in feeds.values())}
        )
        fallen = [own for own in self.crew.dead if own in feeds]
        unplanned = {
            own: self.crew.exit_reason(own) for own in fallen if own not in self.hands.killed
        }
        self.deaths += unplanned.values()
        alarms = watcher.look(monitor.Sample(now, ports, statuses), feeds, fallen)
        lineup, happenings = self._production.lineup, []
        lineup.penalties = watcher.penalties
        for alarm in alarms:
            before = self._production.plans
            mended = alarm.weight == monitor.MENDED  # which may open a way off other trouble
            for part in lineup.penalties if mended else [alarm.part]:
                for stream in sorted(watching & before.keys()):
                    lineup.reroute(part, stream, now)
            changed = self._changed(before)
            outcome = "moved away" if changed else "there is no better place"
            if mended:
                outcome = "moved back" if changed else "the forest stays"
            happenings.append(Happening("reaction", f"{alarm.text}: {outcome}", now, plans=changed))
        if happenings:
            self._carry_out(happenings, HURRIED_S)
        for process, epitaph in unplanned.items():
            if process in self.deployment.feeds:
                raise TrialError(f"{epitaph}. No VM is left to take over")

    def _changed(self, before: dict[int, Plan]) -> dict[int, Plan]:
        def essence(plan: Plan) -> Any:
            return set(plan.forest.vnfs), set(plan.forest.links), plan.problem.destinations

        return {
            stream: plan
            for stream, plan in self._production.plans.items()
            if stream not in before or essence(plan) != essence(before[stream])
        }

    def _carry_out(self, happenings: list[Happening], patience_s: float) -> None:
        old, new = self.deployment, self._production.deployed(self.deployment)
        opening = self._production.plans.keys() - self.hands.began.keys()
        self.hands.patience_s = patience_s
        change = DeploymentDiff(old, new, opening)
        change.carry_out(self.hands)
        self.deployment = new
        for viewer, service in self.services.items():
            for feed in new.upstream(viewer):
                service.links.update(pairwise(feed.path))
                service.senders.add(feed.sender)
        for happening in happenings:
            happening.done_s = self.clock.now()
        self.log += happenings
        if self._watch and change.moved:
            self._watch.reset()

    def _open(self, stream: int) -> None:
        """Viewers ask for a stream as its sources start."""
        own = [
            v.process
            for v in self._trial.audience
            if isinstance(v.begins, StreamArrival) and v.stream == stream
        ]
        asked = time.monotonic()
        self.crew.request(messages.Start(), own)
        if stream == 1:
            self._testbed.start_clock()
            self.clock.begin()
            self.crew.request(messages.Start(), self._trial.background.processes)
        for process in own:
            self.services[process].requested_s = max(0.0, asked - self.clock.start)

    def _ask(self, viewing: ViewerSession) -> None:
        self.crew.send(viewing.process, messages.Start())
        self.services[viewing.process].requested_s = self.clock.now()

    def _leave(self, viewing: ViewerSession) -> None:
        self.crew.send(viewing.process, messages.Leave())
        self.services[viewing.process].left_s = self.clock.now()

    def _inflict(self, event: Event) -> None:
        if event.vm is not None and event.speed is not None:
            self.hands.set_speed({event.vm: event.speed})
        elif event.link and event.bandwidth is not None:
            self._testbed.set_bandwidth(event.link[0], event.link[1], event.bandwidth)
        elif event.link:
            self._testbed.set_state(event.link[0], event.link[1], event.state == "up")


def _text(event: Event) -> str:
    if not event.link:
        return f'the VM "{event.vm}" ' + (f"runs at {event.speed:.0%}" if event.speed else "dies")
    rate = f"is set to {format_rate(event.bandwidth)}" if event.bandwidth else "is cut"
    how = f"goes {event.state}" if event.state else rate
    return 'the link between "{}" and "{}" {}'.format(*event.link, how)
