"""A viewing, as input for ITU-T P.1203 in mode 0. The model itself is not ours to ship."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from sofbed.measurements.metrics import Stall


def p1203_input(
    seconds: float,
    videos: Sequence[tuple[float, dict[str, Any]]],
    sound_kbps: float,
    waited_s: float,
    stalls: Sequence[Stall],
) -> dict[str, Any]:
    """`seconds` is 0 if no picture ever moved. `videos` are formats, each with its start."""
    starts = [round(min(max(start, 0), seconds), 3) for start, _ in videos]
    segments = [
        {"codec": "h264", **video, "start": start, "duration": round(end - start, 3)}
        for (_, video), (start, end) in zip(videos, pairwise([*starts, seconds]), strict=True)
        if round(end - start, 3) > 0
    ]
    whole = {"start": 0, "duration": seconds}
    sound = [{"codec": "aaclc", "bitrate": sound_kbps, **whole}] if sound_kbps and seconds else []
    # The model takes the entry at 0 for the startup, and shifts the others if there is none.
    stalling = [[0, waited_s], *([stall.media_s, stall.seconds] for stall in stalls)]
    return {
        "IGen": {"device": "pc", "displaySize": "1920x1080", "viewingDistance": "150cm"},
        "I11": {"streamId": 1, "segments": sound},
        "I13": {"streamId": 1, "segments": segments},
        "I23": {"streamId": 1, "stalling": stalling},
    }
