"""The difference of two deployments, carried out so that the new is made before the old breaks."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.testbed.flows import Rule

Since = int | str  # the time stamp after which to begin, or "start"


class Hands(Protocol):
    """Each step is done when it returns."""

    def install(self, rules: Sequence[Rule]) -> None: ...

    def remove(self, rules: Sequence[Rule]) -> None: ...

    def launch(self, processes: Sequence[Process]) -> None: ...

    def aim(self, groups: Mapping[Process, list[str]]) -> None: ...

    def positions(self, receivers: Collection[Process]) -> Mapping[Process, int]:
        """The time stamp that each has got to."""

    def newest(self, senders: Collection[Process]) -> Mapping[Process, int]:
        """A time stamp just before each one's newest key frame."""

    def feed(self, feeds: Mapping[Process, tuple[str, Since]]) -> None: ...

    def play(self, sources: Sequence[Process]) -> None: ...

    def await_switch(self, receivers: Collection[Process]) -> None: ...

    def retire(self, processes: Sequence[Process]) -> None: ...


class DeploymentDiff:
    """`opening` are the streams that begin with it."""

    def __init__(self, old: Deployment, new: Deployment, opening: Collection[int] = ()) -> None:
        self._old, self._new, self._opening = old, new, opening
        before, after = set(old.processes), set(new.processes)
        self.started = [own for own in new.processes if own not in before]
        self.retired = [own for own in old.processes if own not in after]
        self.moved = [p for p, feed in new.feeds.items() if old.feeds.get(p, feed) != feed]

    def carry_out(self, hands: Hands) -> None:
        old, new = self._old, self._new
        held, wanted = _by_match(old.rules), _by_match(new.rules)
        both = held | {key: _widened(rule, held.get(key)) for key, rule in wanted.items()}
        hands.install([rule for key, rule in both.items() if rule != held.get(key)])
        hands.launch(self.started)
        hands.aim({own: [new.groups[own]] for own in self.started if own in new.groups})
        sources = [own for own in self.started if own.kind == "source"]
        hands.play([own for own in sources if own.stream not in self._opening])
        since = self._since(hands)
        hands.feed({p: (new.feeds[p].url, since[p]) for p in self.started[::-1] if p in new.feeds})
        hands.play([own for own in sources if own.stream in self._opening])
        regrouped = [p for p, group in new.groups.items() if old.groups.get(p, group) != group]
        for wave in self._waves():
            hands.feed({p: (new.feeds[p].url, at) for p, at in hands.positions(wave).items()})
            hands.aim({sender: self._groups_meanwhile(sender) for sender in regrouped})
            hands.await_switch(wave)
        hands.aim({sender: [new.groups[sender]] for sender in regrouped})
        hands.retire(self.retired)
        hands.install([rule for key, rule in wanted.items() if rule != both[key]])
        hands.remove([rule for key, rule in both.items() if key not in wanted])

    def __str__(self) -> str:
        old, new = self._old, self._new
        lines = [f"+ switch {own.switch}: {own}" for own in new.rules if own not in old.rules]
        lines += [f"+ host {own.node}: {new.describe(own)}" for own in self.started]
        lines += [f"> {own} moves to {new.feeds[own].url}" for own in self.moved]
        lines += [f"- {own}" for own in self.retired]
        lines += [f"- switch {own.switch}: {own}" for own in old.rules if own not in new.rules]
        return "\n".join(lines)

    def _since(self, hands: Hands) -> dict[Process, Since]:
        """A new process begins where the hindmost of those that it is to feed needs it to."""
        joiners = {
            own: next(s for s in self._senders(own) if s.kind == "source" or s not in self.started)
            for own in self.started
            if own.kind == "viewer" and own.stream not in self._opening
        }
        newest = hands.newest(set(joiners.values()))
        wanted = {own: newest[sender] for own, sender in joiners.items()}
        needed: dict[Process, int] = {}
        for receiver, at in (wanted | dict(hands.positions(self.moved))).items():
            for own in receiver, *self._senders(receiver):
                needed[own] = min(at, needed.get(own, at))
        return {own: needed.get(own, "start") for own in self.started}

    def _senders(self, receiver: Process) -> Iterator[Process]:
        return (feed.sender for feed in self._new.upstream(receiver))

    def _waves(self) -> Iterator[list[Process]]:
        """Upstream relays move first, or two that swap places would wait for each other."""
        depth = dict.fromkeys(self.moved, 0)
        for receiver in self.moved:
            for feed in self._new.upstream(receiver):
                if feed.sender.kind != "relay":
                    break
                depth[receiver] += feed.sender in depth
        for level in sorted(set(depth.values())):
            yield [receiver for receiver in self.moved if depth[receiver] == level]

    def _groups_meanwhile(self, sender: Process) -> list[str]:
        """Both only if need be, as a link that is in both trees then carries two copies."""
        listeners = [own for own, feed in self._old.feeds.items() if feed.sender == sender]
        staying = [own for own in listeners if own.kind != "viewer" or own in self._new.feeds]
        feeds = self._new.feeds
        all_follow = all(own in feeds and feeds[own].sender == sender for own in staying)
        return [self._new.groups[sender]] + [self._old.groups[sender]] * (not all_follow)


def _by_match(rules: Sequence[Rule]) -> dict[Rule, Rule]:
    return {rule.match_key: rule for rule in rules}


def _widened(rule: Rule, held: Rule | None) -> Rule:
    outputs = (*rule.outputs, *(held.outputs if held else ()))
    return replace(rule, outputs=tuple(dict.fromkeys(outputs)))
