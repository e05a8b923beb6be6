"""When a viewer has seen all that it ever will."""

from itertools import pairwise

from sofbed.orchestrator.deployment.sessions import ViewerSession
from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.runtime.director import Director
from sofbed.orchestrator.scenarios.forest_events import ViewerJoin

_MARGIN_S = 1.0


def grace_s(trial: Trial, viewing: ViewerSession, director: Director) -> float | None:
    """How long to wait for pictures that are overdue. None if all are sure to come in the end."""
    feeds = list(director.deployment.upstream(viewing.process))
    route = [trial.final_links[frozenset(ends)] for own in feeds for ends in pairwise(own.path)]
    in_flight = sum(link.delay for link in route) + max((link.queue for link in route), default=0)
    if trial.settings.delivery == "rtp":
        return _MARGIN_S + in_flight
    dead = not director.hands.killed.isdisjoint(own.sender for own in feeds)
    if not dead and all(link.bandwidth != 0 for link in route):
        return None
    # What had passed the cut may still be crossing a slow link, one player's buffer at a time.
    pipeline = viewing.pipeline
    load = sum(pipeline.format_at(k).transport_rate for k in range(len(pipeline.vnfs) + 1))
    refill = max((load / link.bandwidth for link in route if link.bandwidth), default=0)
    return _MARGIN_S + in_flight + 2 * trial.settings.player.buffer * refill


def is_over(trial: Trial, viewing: ViewerSession, director: Director) -> bool:
    clip, screen = trial.pipeline.clip, director.crew.playback_logs[viewing.process]
    shown_at, number = screen.newest[-1] if screen.newest else (0.0, -1)
    if number >= clip.frames - 1 or screen.ended:
        return True
    if not screen.now or (grace := grace_s(trial, viewing, director)) is None:
        return False
    # A picture that never came is due when the stream ends, and so is a joiner's.
    seconds = clip.seconds - joined_s(viewing, director)
    remaining_s = (clip.frames - 1 - number) / clip.video_format.fps if screen.newest else seconds
    return screen.now > max(shown_at + remaining_s, seconds + trial.settings.player.buffer) + grace


def joined_s(viewing: ViewerSession, director: Director) -> float:
    """How long its stream had been playing when it asked."""
    requested, began = director.services[viewing.process].requested_s, director.hands.began
    if (
        not isinstance(viewing.begins, ViewerJoin)
        or requested is None
        or viewing.stream not in began
    ):
        return 0.0
    return max(0.0, director.clock.start + requested - began[viewing.stream])
