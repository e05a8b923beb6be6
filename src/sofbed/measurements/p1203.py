"""Describes a viewer's session as input for the ITU-T P.1203 quality model, in mode 0.

sofbed does not include the model itself: users run it on these files.
"""

from itertools import pairwise
from typing import Any

from sofbed.measurements.analysis import PlaybackAnalysis
from sofbed.measurements.metrics import startup_s, watched_s


def p1203_input(analysis: PlaybackAnalysis) -> dict[str, Any]:
    """Return the model's input for one viewer. One whose video never started has no segments."""
    due_s = (analysis.due_frames.stop - analysis.first_scored_frame) / analysis.fps
    seconds = due_s if analysis.started else 0
    return {
        "IGen": {"device": "pc", "displaySize": "1920x1080", "viewingDistance": "150cm"},
        "I11": {"streamId": 1, "segments": _audio_segments(analysis, seconds)},
        "I13": {"streamId": 1, "segments": _video_segments(analysis, seconds)},
        "I23": {"streamId": 1, "stalling": _stalling(analysis)},
    }


def _stalling(analysis: PlaybackAnalysis) -> list[list[float]]:
    """Return the model's list of stalls, each as its position in the session and its length."""
    waited_s = startup_s(analysis)
    if waited_s is None:
        waited_s = watched_s(analysis)
    session_start_s = analysis.first_scored_frame / analysis.fps
    stalls = [[stall.media_s - session_start_s, stall.seconds] for stall in analysis.stalls]
    # The model takes the entry at 0 for the startup, and shifts the others if there is none.
    return [[0, waited_s], *stalls]


def _audio_segments(analysis: PlaybackAnalysis, seconds: float) -> list[dict[str, Any]]:
    formats = analysis.viewer.formats
    bitrate = formats[0].audio_bitrate if formats else 0
    if not bitrate or not seconds:
        return []
    return [{"codec": "aaclc", "bitrate": bitrate / 1e3, "start": 0, "duration": seconds}]


def _video_segments(analysis: PlaybackAnalysis, seconds: float) -> list[dict[str, Any]]:
    formats = analysis.viewer.formats
    session_start_s = analysis.first_scored_frame / analysis.fps
    starts_s = [period.from_media_s - session_start_s for period in formats]
    boundaries_s = [round(min(max(start_s, 0.0), seconds), 3) for start_s in starts_s]
    segments = []
    for period, (start_s, end_s) in zip(formats, pairwise([*boundaries_s, seconds]), strict=True):
        duration_s = round(end_s - start_s, 3)
        if duration_s > 0:
            segments.append(
                {
                    "codec": "h264",
                    "bitrate": period.bitrate / 1e3,
                    "fps": analysis.fps,
                    "resolution": f"{period.width}x{period.height}",
                    "start": start_s,
                    "duration": duration_s,
                }
            )
    return segments
