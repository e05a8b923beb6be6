"""Chooses the frames whose video quality is measured."""

import math

from sofbed.media.format import VideoFormat

_MIN_SAMPLES = 3
_MAX_SAMPLES = 30
_MAX_SAMPLE_BYTES = 30_000_000  # for the luma planes that one viewer keeps in memory


def sampled_frames(frame_count: int, video_format: VideoFormat) -> range:
    """Return the numbers of the frames to measure, evenly spaced over the clip.

    Keyframes look better than other frames. The spacing is therefore coprime with the keyframe
    interval, so that the sample holds no more than its share of them.
    """
    bytes_per_frame = video_format.width * video_format.height
    sample_count = max(_MIN_SAMPLES, min(_MAX_SAMPLES, _MAX_SAMPLE_BYTES // bytes_per_frame))
    spacing = math.ceil(frame_count / sample_count)
    while math.gcd(spacing, video_format.keyframe_interval) > 1:
        spacing += 1
    return range(spacing // 2, frame_count, spacing)
