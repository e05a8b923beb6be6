"""Writes what each viewer saw, and gives its row of the table."""

import io
from bisect import bisect_left
from dataclasses import asdict
from pathlib import Path
from typing import Any

import ffmpeg
from PIL import Image

from sofbed.errors import TrialError
from sofbed.measurements.files import write_csv, write_json, write_stream
from sofbed.measurements.metrics import mean_delay, measure, span, stalls_of
from sofbed.measurements.p1203 import p1203_input
from sofbed.measurements.quality import Quality, compare
from sofbed.media.format import AUDIO_BITRATE, VideoFormat
from sofbed.media.samples import sampled_frames
from sofbed.orchestrator.deployment.sessions import ViewerSession
from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.runtime import completion
from sofbed.orchestrator.runtime.runner import Observations
from sofbed.orchestrator.scenarios.forest_events import ViewerJoin
from sofbed.vnfs import stamp

_THUMBNAIL_WIDTH = 224


def record_viewers(trial: Trial, seen: Observations, folder: Path) -> list[dict[str, Any]]:
    for name in "frames", "snapshots", "p1203":
        (folder / name).mkdir()
    return [_record(viewing, seen, folder) for viewing in trial.audience]


def _record(viewing: ViewerSession, seen: Observations, folder: Path) -> dict[str, Any]:
    screen, report = seen.screens[viewing.process], seen.reports[viewing.process]
    service, shown = seen.director.services[viewing.process], viewing.pipeline.output_format
    video = screen, viewing.pipeline.clip.frames, shown.fps
    stay = completion.joined_s(viewing, seen.director), service.left_s is not None
    metrics, due = measure(*video, *stay), span(*video, *stay)
    write_csv(folder / "frames" / f"{viewing.name}.csv", ["time_s", "frame"], screen.frames)

    names = [viewing.name, *(f"{viewing.name}@{at:g}s" for at in viewing.changes)]
    snapshots = dict(zip(names, report.snapshots or (), strict=False))
    for name, own in snapshots.items():
        _write_pictures(folder / "snapshots", name, own.yuv420p, shown)

    first, clock = due.start, seen.director.clock.start
    if (
        isinstance(viewing.begins, ViewerJoin) and screen.newest
    ):  # what it missed till then is its startup
        first = screen.newest[0][1]
    opened = seen.director.hands.began.get(viewing.stream, clock) - clock + first / shown.fps
    formats = [
        (0.0, shown),
        *((at - opened, own.output_format) for at, own in viewing.changes.items()),
    ]
    exported = p1203_input(
        0 if metrics.startup_s is None else (due.stop - first) / shown.fps,
        [(start, _described(own)) for start, own in formats],
        AUDIO_BITRATE / 1e3 * shown.audio,
        metrics.watched_s if metrics.startup_s is None else metrics.startup_s,
        [own._replace(media_s=own.media_s - first / shown.fps) for own in stalls_of(*video)],
    )
    write_json(folder / "p1203" / f"{viewing.name}.json", exported)

    ahead = seen.readings.clock_offsets  # none where every host has the one kernel's clock
    sources = (own for own in service.senders if own.kind == "source")
    starts = ((seen.reports[own].started_at or 0) - ahead.get(own.node, 0) for own in sources)
    started, requested = (
        min(starts, default=0),
        (report.requested_at or 0) - ahead.get(viewing.node, 0),
    )
    return {
        "destination": viewing.node,
        **asdict(metrics),
        "delay_s": mean_delay(*video, started - requested),
        **_quality(viewing, seen, report.samples or b"", range(first, due.stop))._asdict(),
        "stream": viewing.stream,
        "requested_s": service.requested_s and round(service.requested_s, 3),
        "left_s": service.left_s and round(service.left_s, 3),
        "name": viewing.name,
        "snapshots": list(snapshots),
    }


def _described(stream: VideoFormat) -> dict[str, Any]:
    size = f"{stream.width}x{stream.height}"
    return {"bitrate": stream.bitrate / 1e3, "fps": stream.fps, "resolution": size}


def _quality(viewing: ViewerSession, seen: Observations, samples: bytes, due: range) -> Quality:
    """None where the reference does not hold: a late or another FFmpeg makes other pictures."""
    pipeline, shown = viewing.pipeline, viewing.pipeline.output_format
    numbers = sampled_frames(pipeline.clip.frames, shown)
    planes = range(bisect_left(numbers, due.start), bisect_left(numbers, due.stop))
    vnfs = {own for own in seen.director.services[viewing.process].senders if own.kind == "vnf"}
    other = any(own.node in seen.readings.other_ffmpeg for own in vnfs)
    if not samples or not planes or viewing.changes or other or vnfs & seen.director.hands.late:
        return Quality()
    size = shown.width, shown.height, stamp.band_height(shown.height)
    return compare(samples, pipeline.reference, *size, planes)


def _write_pictures(folder: Path, name: str, pixels: bytes, stream: VideoFormat) -> None:
    """The whole picture, and a small one for the report."""
    size = f"{stream.width}x{stream.height}"
    raw = ffmpeg.input("pipe:0", format="rawvideo", pix_fmt="yuv420p", s=size)
    try:
        png, _ = raw.output("pipe:1", format="image2pipe", vcodec="png").run(
            input=pixels, quiet=True
        )
    except ffmpeg.Error:
        raise TrialError("FFmpeg could not make a snapshot") from None
    write_stream(folder / f"{name}.png", io.BytesIO(png))
    with Image.open(io.BytesIO(png)) as picture:
        picture.thumbnail((_THUMBNAIL_WIDTH, _THUMBNAIL_WIDTH))
        picture.save(folder / f"{name}.jpg", quality=70)
