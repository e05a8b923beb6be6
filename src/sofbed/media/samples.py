"""Chooses the frames whose video quality is measured."""

import math

from sofbed.media.format import VideoFormat

_MOST_SAMPLES = 30
_MOST_BYTES = 30_000_000


def sampled_frames(frames: int, stream: VideoFormat) -> range:
    """Evenly spread, and out of step with the key frames, which look better than the rest."""
    count = max(3, min(_MOST_SAMPLES, _MOST_BYTES // (stream.width * stream.height)))
    step = math.ceil(frames / count)
    while math.gcd(step, stream.keyframe_interval) > 1:
        step += 1
    return range(step // 2, frames, step)
