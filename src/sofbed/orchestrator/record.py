"""Writes a trial's folder: what was asked for, what was seen, and how far to trust it."""

import base64
import io
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import ffmpeg
from PIL import Image

from sofbed.errors import TrialError
from sofbed.measurements import trust
from sofbed.measurements.files import (
    file_name,
    write_csv,
    write_json,
    write_stream,
    write_text,
    write_yaml,
)
from sofbed.measurements.inputs import Input, portable, sha256_of
from sofbed.measurements.metrics import mean_delay, measure, stalls_of
from sofbed.measurements.p1203 import p1203_input
from sofbed.measurements.quality import Quality, compare
from sofbed.measurements.trials import OUTCOME
from sofbed.orchestrator import ending, link_use
from sofbed.orchestrator.runner import Observations
from sofbed.orchestrator.trial import Trial
from sofbed.vnfs import stamp
from sofbed.vnfs.stream import SOUND_BITRATE, Stream

_THUMBNAIL_WIDTH = 224


def record_plan(trial: Trial, inputs: Sequence[Input], folder: Path) -> None:
    alone = {"algorithms": [trial.algorithm.reference], "repetitions": 1, "seed": trial.seed}
    drawn = trial.scenario.as_settings(trial.blueprint.changing)
    settings = trial.experiment.to_dict() | drawn | alone
    if trial.algorithm.reference != "optimal":
        settings.pop("time_limit", None)
    write_yaml(folder / "experiment.yaml", portable(settings, inputs, "../../"))
    write_json(folder / "forest.json", trial.plan.to_dict())
    write_text(folder / "deployment.txt", f"{trial.deployment}\n")


def record_outcome(trial: Trial, seen: Observations, machine: dict[str, Any], folder: Path) -> None:
    """`folder`'s name ends in the attempt's number."""
    clip, network = trial.pipeline.clip, trial.scenario.network
    for name in "frames", "snapshots", "p1203":
        (folder / name).mkdir()
    viewers = [_record_viewer(trial, seen, node, folder) for node in seen.screens]
    write_csv(
        folder / "links.csv",
        ["from", "to", "bytes", "packets", "drops"],
        [(*ends, *asdict(traffic).values()) for ends, traffic in seen.readings.links.items()],
    )
    samples = list(link_use.samples(trial, seen))
    write_csv(folder / "throughput.csv", link_use.COLUMNS, samples)
    evidence = _evidence(trial, seen)
    tcp = trial.settings.delivery == "tcp" or any(
        f.protocol == "tcp" for f in trial.settings.background
    )
    outcome = {
        "algorithm": trial.plan.algorithm,
        "repetition": trial.job.repetition,
        "point": trial.point.columns,
        "order": trial.job,
        "attempt": int(folder.suffix[1:]),
        "forest_cost": trial.plan.cost,
        "frames": clip.frames,
        "fps": clip.stream.fps,
        "viewers": viewers,
        "doubts": list(trust.doubts(evidence)),
        "notes": notes_on(trial, seen),
        "bottleneck": link_use.bottleneck(trial, samples),
        "network": {
            "nodes": network.nodes,
            "links": [(link.a, link.b) for link in network.links],
            "positions": dict(network.positions),
            "sources": trial.plan.forest.sources(trial.plan.problem),
        },
        "provenance": {
            "ended": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "seed": trial.seed,
            "congestion control": trial.blueprint.congestion_control if tcp else None,
            "clip SHA-256": sha256_of(clip.path),
            **machine,
        },
        "evidence": evidence,
        "players": {
            node: {
                "watched_s": screen.now,
                "stalls": stalls_of(screen, clip.frames, clip.stream.fps),
                "buffering": screen.buffering,
            }
            for node, screen in seen.screens.items()
        },
    }
    write_json(folder / OUTCOME, outcome)


def notes_on(trial: Trial, seen: Observations) -> list[str]:
    """What was asked for and never happened."""
    end = seen.readings.series[-1][0]
    missed = [f"the event at {event.at:g} s" for event, applied in seen.events if applied is None]
    missed += [f"the flow at {f.start:g} s" for f in trial.settings.background if f.start > end]
    return [f"the trial was over before {what}" for what in missed]


def _record_viewer(trial: Trial, seen: Observations, node: str, folder: Path) -> dict[str, Any]:
    """Returns its row. The pictures are taken out of its report."""
    pipeline, screen, name = trial.pipeline, seen.screens[node], file_name(node)
    shown, video = pipeline.shown, (screen, pipeline.clip.frames, pipeline.clip.stream.fps)
    reports = {(process.kind, process.node): own for process, own in seen.reports.items()}
    report, quality = reports["viewer", node], Quality()
    write_csv(folder / "frames" / f"{name}.csv", ["time_s", "frame"], screen.frames)
    if snapshot := report.pop("snapshot", None):
        _write_pictures(folder / "snapshots", name, base64.b64decode(snapshot["yuv420p"]), shown)
        report["snapshot_frame"] = snapshot["frame"]
        planes, band = base64.b64decode(report.pop("samples")), stamp.band_height(shown.height)
        quality = compare(planes, pipeline.reference, shown.width, shown.height, band)

    metrics = measure(*video)
    size = f"{shown.width}x{shown.height}"
    exported = p1203_input(
        0 if metrics.startup_s is None else pipeline.clip.seconds,
        {"bitrate": shown.bitrate / 1e3, "fps": shown.fps, "resolution": size},
        SOUND_BITRATE / 1e3 * shown.sound,
        metrics.watched_s if metrics.startup_s is None else metrics.startup_s,
        stalls_of(*video),
    )
    write_json(folder / "p1203" / f"{name}.json", exported)

    # Every host of the emulated testbed has the one kernel's monotonic clock.
    route = trial.plan.forest.route(node)
    started = reports["source", route[0].tail if route else node]["started_at"]
    delay = mean_delay(*video, started - report["requested_at"])
    return {"destination": node, **asdict(metrics), "delay_s": delay, **quality._asdict()}


def _evidence(trial: Trial, seen: Observations) -> trust.Evidence:
    def dropped(viewer: str) -> bool:
        route = trial.plan.forest.route(viewer)
        return any(seen.readings.links[arc.tail, arc.head].drops for arc in route)

    def may_lose_pictures(viewer: str) -> bool:
        """TCP sends again what is dropped, unless a link stays cut or the player flushes."""
        flushes = trial.settings.player.when_late == "flush"
        return dropped(viewer) and (flushes or ending.grace_s(trial, viewer) is not None)

    processes: list[dict[str, Any]] = [
        {"name": str(process), "kind": process.kind, "node": process.node, **report}
        for process, report in seen.reports.items()
    ]
    return trust.Evidence(
        processes=processes,
        switch_cpu=seen.readings.cpu,
        stray_drops=seen.readings.stray_drops,
        events=[
            {"link": event.link, "at_s": event.at, "applied_s": applied}
            for event, applied in seen.events
        ],
        trace_late_s=seen.readings.trace_late_s,
        cut_off=seen.cut_off,
        unexplained_damage={
            node: screen.damaged
            for node, screen in seen.screens.items()
            if screen.damaged and not (dropped(node) and trial.settings.delivery == "rtp")
        },
        unplayed=[
            node
            for node, screen in seen.screens.items()
            if screen.reached < trial.pipeline.clip.frames - 1
            and not (may_lose_pictures(node) or node in seen.cut_off)
        ],
    )


def _write_pictures(folder: Path, name: str, pixels: bytes, stream: Stream) -> None:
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
