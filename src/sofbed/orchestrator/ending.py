"""When a viewer has seen all that it ever will."""

from sofbed.measurements.screen import Screen
from sofbed.orchestrator.trial import Trial

_MARGIN_S = 1.0


def grace_s(trial: Trial, destination: str) -> float | None:
    """How long to wait for pictures that are overdue. None if all are sure to come in the end."""
    links = {link.pair: link for link in trial.scenario.network.links}
    route = [links[frozenset(arc[:2])] for arc in trial.plan.forest.route(destination)]
    last = {link.pair: link.bandwidth for link in route}
    for event in sorted(trial.settings.events, key=lambda event: event.at):
        if frozenset(event.link) in last:
            last[frozenset(event.link)] = event.bandwidth
    in_flight = sum(link.delay for link in route) + max((link.queue for link in route), default=0)
    if trial.settings.delivery == "rtp":
        return _MARGIN_S + in_flight
    if 0 not in last.values():
        return None
    # What had passed the cut may still be crossing a slow link, one player's buffer at a time.
    stages = range(len(trial.pipeline.functions) + 1)
    load = sum(trial.pipeline.stream(stage).transport_rate for stage in stages)
    refill = max((load / rate for rate in last.values() if rate), default=0)
    return _MARGIN_S + in_flight + 2 * trial.settings.player.buffer * refill


def is_over(trial: Trial, screen: Screen, grace: float | None) -> bool:
    clip = trial.pipeline.clip
    shown_at, number = screen.newest[-1] if screen.newest else (0.0, -1)
    if number >= clip.frames - 1 or screen.ended:
        return True
    if grace is None:
        return False
    remaining_s = (clip.frames - 1 - number) / clip.stream.fps
    due = max(shown_at + remaining_s, clip.seconds + trial.settings.player.buffer)
    return screen.now > due + grace
