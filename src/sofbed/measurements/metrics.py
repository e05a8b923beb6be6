"""A viewer's metrics, as a pure function of its screen. `docs/results.md` defines them."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from sofbed.measurements.playback import PlaybackLog

STALL_S = 0.25


@dataclass(frozen=True)
class Metrics:
    startup_s: float | None
    stalls: int
    rebuffering_s: float
    played_s: float
    skipped_s: float
    vlc_buffering_s: float | None
    lag_s: float | None
    last_frame_s: float | None
    watched_s: float
    finished: bool


class Stall(NamedTuple):
    at_s: float  # since the request
    seconds: float
    media_s: float  # how far the video had got


def measure(
    screen: PlaybackLog, frames: int, fps: int, joined_s: float = 0, left: bool = False
) -> Metrics:
    """For a clip of `frames` frames. Those numbered beyond it only show that it has ended."""
    shown, due = _shown(screen, frames), len(span(screen, frames, fps, joined_s, left))
    # VLC draws its first picture at once and holds it while it buffers. The second is the start.
    if len(shown) < 2:
        startup, lag, claimed, stalls = None, None, None, [due / fps]
    else:
        (startup, first_number), (last_time, last_number) = shown[1], shown[-1]
        lag = round(max(0.0, last_time - startup - (last_number - first_number) / fps), 3)
        claimed = round(_vlc_buffering(screen, startup, _end(screen, shown, frames, fps)), 3)
        stalls = [stall.seconds for stall in stalls_of(screen, frames, fps)]
    return Metrics(
        startup_s=None if startup is None else round(startup, 3),
        stalls=len(stalls),
        rebuffering_s=round(math.fsum(stalls), 3),
        played_s=round(len(shown) / fps, 3),
        skipped_s=round((due - len(shown)) / fps, 3),
        vlc_buffering_s=claimed,
        lag_s=lag,
        last_frame_s=round(shown[-1][0], 3) if shown else None,
        watched_s=round(screen.now, 3),
        finished=screen.reached >= frames - 1,
    )


def span(screen: PlaybackLog, frames: int, fps: int, joined_s: float, left: bool) -> range:
    """The frames that a viewer should have seen, if it asked `joined_s` into the stream."""
    shown = _shown(screen, frames)
    first = min(
        [math.ceil(joined_s * fps - 1e-6), frames - 1, *(number for _, number in shown[:1])]
    )
    if not left:
        return range(first, frames)
    if len(shown) < 2:
        last = first + round(screen.now * fps)
        return range(first, min(frames, max([last, *(number + 1 for _, number in shown)])))
    frozen_s = screen.now - shown[-1][0]
    return range(
        first, min(frames, shown[-1][1] + 1 + round(frozen_s * fps) * (frozen_s > STALL_S))
    )


def stalls_of(screen: PlaybackLog, frames: int, fps: int) -> list[Stall]:
    """Those after startup."""
    if len(shown := _shown(screen, frames)) < 2:
        return []
    moments = [*shown[1:], (_end(screen, shown, frames, fps), frames)]
    gaps = [
        Stall(at, round(until - at, 6), (n + 1) / fps) for (at, n), (until, _) in pairwise(moments)
    ]
    return [gap for gap in gaps if gap.seconds > STALL_S]


def mean_delay(screen: PlaybackLog, frames: int, fps: int, stream_start: float) -> float | None:
    """From the source to the screen. `stream_start` is on the screen's clock."""
    delays = [time - stream_start - number / fps for time, number in _shown(screen, frames)[1:]]
    return round(math.fsum(delays) / len(delays), 3) if delays else None


def _shown(screen: PlaybackLog, frames: int) -> list[tuple[float, int]]:
    return [(time, number) for time, number in screen.newest if number < frames]


def _end(screen: PlaybackLog, shown: list[tuple[float, int]], frames: int, fps: int) -> float:
    """Where the stream should have ended, and so does a gap that is still open."""
    last_time, last_number = shown[-1]
    end = min(screen.now, last_time + (frames - 1 - last_number) / fps)
    if last_number < frames - 1 and len(screen.newest) > len(shown):
        time, number = screen.newest[len(shown)]  # it resumed in the run-out, maybe late
        end = max(end, time - (number - frames + 1) / fps)
    return end


def _vlc_buffering(screen: PlaybackLog, startup: float, until: float) -> float:
    """The time from startup on for which VLC's latest event said less than 100%."""
    events = [*screen.buffering, (screen.now, 100.0)]
    return math.fsum(
        max(0.0, min(end, until) - max(start, startup))
        for (start, percent), (end, _) in pairwise(events)
        if percent < 100
    )
