"""Scores a trial again that sofbed 0.1 ran. It saved its playback logs, but no `TrialResult`.

Everything that follows from the logs is computed again. The trust verdict, the quality scores and
`delay_s` need observations that 0.1 did not save, so they keep their stored values.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from sofbed.measurements.analysis import DEFAULT_STALL_THRESHOLD_S, PlaybackAnalysis
from sofbed.measurements.files import write_json
from sofbed.measurements.folder import read_json
from sofbed.measurements.p1203 import stalling
from sofbed.measurements.playback import BufferingEvent, PlaybackLog
from sofbed.measurements.result import QualityScores, ViewerRecord
from sofbed.measurements.result_files import read_frames
from sofbed.measurements.scoring import player_details, viewer_row
from sofbed.measurements.trial_store import TRIAL_FILE


def rescore_legacy_trial(folder: Path, copy: Path, stall_threshold_s: float) -> None:
    """Read a trial's folder, and write its new trial.json and P.1203 files into its copy."""
    summary = read_json(folder / TRIAL_FILE)
    for row in summary["viewers"]:
        as_stored = _analysis_as_stored(folder, summary, row)
        analysis = replace(as_stored, stall_threshold_s=stall_threshold_s)
        row |= viewer_row(analysis) | {"snapshots": row["snapshots"]}
        summary["players"][row["name"]] = player_details(analysis)
        p1203_path = Path("p1203", f"{row['name']}.json")
        p1203 = read_json(folder / p1203_path)
        p1203["I23"]["stalling"] = stalling(analysis)
        write_json(copy / p1203_path, p1203)
    write_json(copy / TRIAL_FILE, summary | {"stall_threshold_s": stall_threshold_s})


def _analysis_as_stored(
    folder: Path, summary: dict[str, Any], row: dict[str, Any]
) -> PlaybackAnalysis:
    """Rebuild the analysis from which a viewer's stored metrics came."""
    player = summary["players"][row["name"]]
    log = PlaybackLog(
        frames=read_frames(folder, row["name"]),
        buffering=[BufferingEvent(*event) for event in player["buffering"]],
        watched_s=player["watched_s"],
    )
    joined_s = _seconds_after_first_viewer(summary, row)
    viewer = ViewerRecord(
        name=row["name"],
        node=row["destination"],
        playback=log,
        stream=row["stream"],
        requested_s=row["requested_s"],
        left_s=row["left_s"],
        is_joiner=joined_s > 0,
        joined_at_media_s=joined_s,
        quality=QualityScores(row["ssim"], row["psnr_db"], row["vmaf"]),
    )
    threshold_s = summary.get("stall_threshold_s", DEFAULT_STALL_THRESHOLD_S)
    analysis = PlaybackAnalysis(viewer, summary["frames"], summary["fps"], threshold_s)
    if viewer.is_joiner:
        analysis = _with_due_seconds(analysis, row["played_s"] + row["skipped_s"])
    return _with_delay(analysis, row["delay_s"])


def _seconds_after_first_viewer(summary: dict[str, Any], row: dict[str, Any]) -> float:
    if row["requested_s"] is None:
        return 0.0
    first_request_s = min(
        other["requested_s"]
        for other in summary["viewers"]
        if other["stream"] == row["stream"] and other["requested_s"] is not None
    )
    return float(row["requested_s"] - first_request_s)


def _with_due_seconds(analysis: PlaybackAnalysis, due_s: float) -> PlaybackAnalysis:
    """Correct a joiner's position in the video, so that as much video is due as was stored.

    A stream starts a little after its first viewers' request, by a time that 0.1 did not save.
    """
    estimate = math.ceil(analysis.viewer.joined_at_media_s * analysis.fps)
    due_frames = round(due_s * analysis.fps)
    for first in sorted(range(analysis.frame_count), key=lambda frame: abs(frame - estimate)):
        viewer = replace(analysis.viewer, joined_at_media_s=first / analysis.fps)
        candidate = replace(analysis, viewer=viewer)
        if len(candidate.due_frames) == due_frames:
            return candidate
    return analysis


def _with_delay(analysis: PlaybackAnalysis, delay_s: float | None) -> PlaybackAnalysis:
    """Set the source's start to the time that gives the stored mean delay."""
    if delay_s is None or not analysis.started:
        return analysis
    offsets_s = [
        frame.time_s - frame.number / analysis.fps for frame in analysis.frames_since_startup
    ]
    source_start_s = math.fsum(offsets_s) / len(offsets_s) - delay_s
    return replace(analysis, viewer=replace(analysis.viewer, source_start_s=source_start_s))
