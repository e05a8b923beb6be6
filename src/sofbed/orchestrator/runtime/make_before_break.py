"""Changes one deployment into another without interrupting any viewer that stays.

The new rules and processes are set up beside the old ones. Each receiver then switches over to its
new input at a keyframe. Only then are the old rules and processes removed.

This module decides the order of the steps. `executor` performs them on a testbed.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from sofbed.orchestrator.deployment.diff import DeploymentDiff
from sofbed.orchestrator.deployment.model import Process
from sofbed.testbed.flows import Rule


class NewInput(NamedTuple):
    """Where a receiver is to get its stream, and from which point on."""

    url: str
    after_pts: int | None  # a presentation timestamp (PTS), or None for the start of the stream


class UpdateSteps(Protocol):
    """The steps from which an update is made. Each is complete when it returns."""

    def install_rules(self, rules: Sequence[Rule]) -> None:
        """Add rules to the switches. A rule replaces one with the same match."""

    def remove_rules(self, rules: Sequence[Rule]) -> None:
        """Remove rules from the switches."""

    def launch(self, processes: Sequence[Process]) -> None:
        """Start processes. Sources wait for `start_sources`, and receivers for `subscribe`."""

    def set_groups(self, groups: Mapping[Process, list[str]]) -> None:
        """Make each multicast sender send to the given groups."""

    def start_sources(self, sources: Sequence[Process]) -> None:
        """Make sources play the video from their stream's current position."""

    def received_pts(self, receivers: Collection[Process]) -> Mapping[Process, int]:
        """Return the latest PTS that each receiver has received."""

    def latest_keyframe_pts(self, senders: Collection[Process]) -> Mapping[Process, int]:
        """Return a PTS just before the latest keyframe that each sender has sent."""

    def subscribe(self, inputs: Mapping[Process, NewInput]) -> None:
        """Give each receiver a new input. It keeps its old one until it has switched over."""

    def wait_for_switchover(self, receivers: Collection[Process]) -> None:
        """Wait until each receiver uses only its new input."""

    def stop(self, processes: Sequence[Process]) -> None:
        """Stop processes."""


class MakeBeforeBreak:
    """One update. Call `set_up`, start the new streams, then call `switch_over` and `tear_down`.

    `new_streams` are the streams that begin with this update. `set_up` leaves their sources ready
    but silent, so that the caller can start them at the moment of the viewers' request.
    """

    def __init__(
        self, diff: DeploymentDiff, steps: UpdateSteps, new_streams: Collection[int] = ()
    ) -> None:
        self._diff = diff
        self._steps = steps
        self._new_streams = new_streams
        self._old_rules = _by_match(diff.old.rules)
        self._new_rules = _by_match(diff.new.rules)
        # During the update, a rule that both deployments have sends to the outputs of both.
        self._interim_rules = self._old_rules | {
            match: _with_outputs_of(self._old_rules.get(match), rule)
            for match, rule in self._new_rules.items()
        }

    @property
    def new_streams_sources(self) -> list[Process]:
        """The sources that the caller must start after `set_up`."""
        return [source for source in self._started_sources() if source.stream in self._new_streams]

    def set_up(self) -> None:
        """Install the new rules, start the new processes, and connect them to their senders."""
        new = self._diff.new
        started = self._diff.started
        self._steps.install_rules(_changed_rules(self._old_rules, self._interim_rules))
        self._steps.launch(started)
        self._steps.set_groups(
            {sender: [new.groups[sender]] for sender in started if sender in new.groups}
        )
        self._steps.start_sources(
            [source for source in self._started_sources() if source.stream not in self._new_streams]
        )
        start_pts = self._start_pts()
        # Downstream first, so that no process forwards data before its receivers listen.
        self._steps.subscribe(
            {
                receiver: NewInput(new.subscriptions[receiver].url, start_pts.get(receiver))
                for receiver in reversed(started)
                if receiver in new.subscriptions
            }
        )

    def switch_over(self) -> None:
        """Move each receiver whose input changes, at the point that it has reached."""
        new = self._diff.new
        regrouped = self._diff.regrouped
        for receivers in self._switchover_order():
            self._steps.subscribe(
                {
                    receiver: NewInput(new.subscriptions[receiver].url, pts)
                    for receiver, pts in self._steps.received_pts(receivers).items()
                }
            )
            self._steps.set_groups({sender: self._interim_groups(sender) for sender in regrouped})
            self._steps.wait_for_switchover(receivers)
        self._steps.set_groups({sender: [new.groups[sender]] for sender in regrouped})

    def tear_down(self) -> None:
        """Stop the old processes, and remove the old rules and outputs."""
        self._steps.stop(self._diff.stopped)
        self._steps.install_rules(_changed_rules(self._interim_rules, self._new_rules))
        self._steps.remove_rules(
            [rule for match, rule in self._interim_rules.items() if match not in self._new_rules]
        )

    def _started_sources(self) -> list[Process]:
        return [process for process in self._diff.started if process.kind == "source"]

    def _start_pts(self) -> dict[Process, int]:
        """Return, for each process, the lowest PTS that any receiver downstream of it still needs.

        A joining viewer needs the latest keyframe, and a moving receiver needs what follows the
        point that it has reached. The processes of a new stream have no entry.
        """
        nearest_senders = {
            viewer: self._nearest_playing_sender(viewer)
            for viewer in self._diff.started
            if viewer.kind == "viewer" and viewer.stream not in self._new_streams
        }
        keyframe_pts = self._steps.latest_keyframe_pts(set(nearest_senders.values()))
        needed_pts = {viewer: keyframe_pts[sender] for viewer, sender in nearest_senders.items()}
        needed_pts |= self._steps.received_pts(self._diff.moved)
        start_pts: dict[Process, int] = {}
        for receiver, pts in needed_pts.items():
            for process in receiver, *self._senders_of(receiver):
                start_pts[process] = min(pts, start_pts.get(process, pts))
        return start_pts

    def _nearest_playing_sender(self, viewer: Process) -> Process:
        return next(
            sender
            for sender in self._senders_of(viewer)
            if sender.kind == "source" or sender not in self._diff.started
        )

    def _senders_of(self, receiver: Process) -> list[Process]:
        """Return the senders on a receiver's new route, from the nearest back to the source."""
        return [subscription.sender for subscription in self._diff.new.upstream(receiver)]

    def _switchover_order(self) -> Iterator[list[Process]]:
        """Yield the moving receivers in groups, with upstream relays before those below them.

        Otherwise two relays that swap places would wait for each other.
        """
        moved = self._diff.moved
        moving_relays_above = dict.fromkeys(moved, 0)
        for receiver in moved:
            for sender in self._senders_of(receiver):
                if sender.kind != "relay":
                    break
                if sender in moving_relays_above:
                    moving_relays_above[receiver] += 1
        for count in sorted(set(moving_relays_above.values())):
            yield [receiver for receiver in moved if moving_relays_above[receiver] == count]

    def _interim_groups(self, sender: Process) -> list[str]:
        """Return a sender's new group, and its old one too if a receiver moves to another sender.

        The old group is kept only then, since a link that is in both trees carries two copies.
        """
        old = self._diff.old
        new = self._diff.new
        for receiver, old_subscription in old.subscriptions.items():
            if old_subscription.sender != sender:
                continue
            subscription = new.subscriptions.get(receiver)
            has_left = subscription is None and receiver.kind == "viewer"
            stays_with_sender = subscription is not None and subscription.sender == sender
            if not has_left and not stays_with_sender:
                return [new.groups[sender], old.groups[sender]]
        return [new.groups[sender]]


def _by_match(rules: Sequence[Rule]) -> dict[Rule, Rule]:
    return {rule.match_key: rule for rule in rules}


def _with_outputs_of(old_rule: Rule | None, new_rule: Rule) -> Rule:
    if old_rule is None:
        return new_rule
    return replace(new_rule, outputs=tuple(dict.fromkeys(new_rule.outputs + old_rule.outputs)))


def _changed_rules(before: Mapping[Rule, Rule], after: Mapping[Rule, Rule]) -> list[Rule]:
    return [rule for match, rule in after.items() if rule != before.get(match)]
