"""A viewer's metrics, as a pure function of its screen. `docs/results.md` defines them."""

import math
from dataclasses import dataclass
from itertools import pairwise

from sofbed.measurements.screen import Screen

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
    finished: bool


def measure(screen: Screen, frames: int, fps: int) -> Metrics:
    """For a clip of `frames` frames. Those numbered beyond it only show that it has ended."""
    shown = [(time, number) for time, number in screen.newest if number < frames]
    # VLC draws its first picture at once and holds it while it buffers. The second is the start.
    if len(shown) < 2:
        startup, lag, claimed, stalls = None, None, None, [frames / fps]
    else:
        startup, first_number = shown[1]
        gaps = [later - earlier for (earlier, _), (later, _) in pairwise(shown[1:])]
        # A gap that is still open ends where the stream should have ended.
        last_time, last_number = shown[-1]
        end = min(screen.now, last_time + (frames - 1 - last_number) / fps)
        if last_number < frames - 1 and len(screen.newest) > len(shown):
            time, number = screen.newest[len(shown)]  # it resumed in the run-out, maybe late
            end = max(end, time - (number - frames + 1) / fps)
        gaps.append(end - last_time)
        lag = round(max(0.0, last_time - startup - (last_number - first_number) / fps), 3)
        claimed = round(_vlc_buffering(screen, startup, end), 3)
        stalls = [gap for gap in gaps if round(gap, 6) > STALL_S]
    return Metrics(
        startup_s=None if startup is None else round(startup, 3),
        stalls=len(stalls),
        rebuffering_s=round(math.fsum(stalls), 3),
        played_s=round(len(shown) / fps, 3),
        skipped_s=round((frames - len(shown)) / fps, 3),
        vlc_buffering_s=claimed,
        lag_s=lag,
        last_frame_s=round(shown[-1][0], 3) if shown else None,
        finished=screen.reached >= frames - 1,
    )


def _vlc_buffering(screen: Screen, startup: float, until: float) -> float:
    """The time from startup on for which VLC's latest event said less than 100%."""
    events = [*screen.buffering, (screen.now, 100.0)]
    return math.fsum(
        max(0.0, min(end, until) - max(start, startup))
        for (start, percent), (end, _) in pairwise(events)
        if percent < 100
    )
