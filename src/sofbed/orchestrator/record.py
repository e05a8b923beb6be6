"""Writes a trial's folder: what was asked for, what was seen, and how far to trust it."""

import base64
from dataclasses import asdict
from pathlib import Path
from typing import Any

import ffmpeg

from sofbed.measurements import trust
from sofbed.measurements.files import file_name, write_csv, write_json, write_yaml
from sofbed.measurements.metrics import measure
from sofbed.orchestrator.experiment import Experiment
from sofbed.orchestrator.runner import Observations
from sofbed.orchestrator.trial import Trial
from sofbed.vnfs.clip import file_url
from sofbed.vnfs.stream import Stream


def record_plan(experiment: Experiment, trial: Trial, folder: Path) -> None:
    alone = {"algorithms": [trial.algorithm.reference], "repetitions": 1, "seed": trial.seed}
    drawn = trial.scenario.as_settings(trial.blueprint.changing)
    settings = experiment.to_dict() | drawn | alone
    if trial.algorithm.reference != "optimal":
        settings.pop("time_limit", None)
    write_yaml(folder / "experiment.yaml", settings)
    write_json(folder / "forest.json", trial.plan.to_dict())
    (folder / "deployment.txt").write_text(f"{trial.deployment}\n", encoding="utf-8")


def record_outcome(trial: Trial, seen: Observations, folder: Path) -> list[str]:
    """Returns the reasons to distrust the trial."""
    clip = trial.pipeline.clip
    for name in "frames", "snapshots":
        (folder / name).mkdir()
    for process, report in seen.reports.items():
        if snapshot := report.pop("snapshot", None):
            shown = trial.pipeline.stream(len(trial.pipeline.functions))
            picture = folder / "snapshots" / f"{file_name(process.node)}.png"
            _write_png(picture, base64.b64decode(snapshot["yuv420p"]), shown)
            report["snapshot_frame"] = snapshot["frame"]
    for node, screen in seen.screens.items():
        write_csv(folder / "frames" / f"{file_name(node)}.csv", ["time_s", "frame"], screen.frames)
    write_csv(
        folder / "links.csv",
        ["from", "to", "bytes", "packets", "drops"],
        [(*ends, *asdict(traffic).values()) for ends, traffic in seen.readings.links.items()],
    )
    evidence = _evidence(trial, seen)
    doubts = list(trust.doubts(evidence))
    viewers = [
        {"destination": node, **asdict(measure(screen, clip.frames, clip.stream.fps))}
        for node, screen in seen.screens.items()
    ]
    outcome = {
        "algorithm": trial.plan.algorithm,
        "repetition": trial.repetition,
        "forest_cost": trial.plan.cost,
        "frames": clip.frames,
        "fps": clip.stream.fps,
        "viewers": viewers,
        "doubts": doubts,
        "evidence": evidence,
        "players": {
            node: {"watched_s": screen.now, "buffering": screen.buffering}
            for node, screen in seen.screens.items()
        },
    }
    write_json(folder / "trial.json", outcome)
    return doubts


def _evidence(trial: Trial, seen: Observations) -> trust.Evidence:
    def dropped(viewer: str) -> bool:
        route = trial.plan.forest.route(viewer)
        return any(seen.readings.links[arc.tail, arc.head].drops for arc in route)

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
            and not (dropped(node) or node in seen.cut_off)
        ],
    )


def _write_png(path: Path, pixels: bytes, stream: Stream) -> None:
    size = f"{stream.width}x{stream.height}"
    raw = ffmpeg.input("pipe:0", format="rawvideo", pix_fmt="yuv420p", s=size)
    raw.output(file_url(path), update=1).run(input=pixels, quiet=True)
