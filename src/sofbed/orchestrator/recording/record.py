"""Writes a trial's folder: what was asked for, what was seen, and how far to trust it."""

import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sofbed.fileio import sha256_of
from sofbed.measurements import trust
from sofbed.measurements.files import (
    write_csv,
    write_json,
    write_text,
    write_yaml,
)
from sofbed.measurements.inputs import Input, with_portable_paths
from sofbed.measurements.metrics import stalls_of
from sofbed.measurements.trial_store import SUMMARY_FILE
from sofbed.orchestrator.deployment.timeline import describe
from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.recording import link_use
from sofbed.orchestrator.recording.evidence import evidence_of
from sofbed.orchestrator.recording.viewings import record_viewers
from sofbed.orchestrator.runtime.director import Happening
from sofbed.orchestrator.runtime.runner import Observations
from sofbed.orchestrator.scenarios.standalone import standalone_settings


def record_plan(trial: Trial, inputs: Sequence[Input], folder: Path) -> None:
    settings = standalone_settings(
        trial.settings,
        scenario=trial.scenario,
        forest_events=trial.cues,
        algorithm=trial.algorithm.reference,
        first_plan=trial.plan,
        seed=trial.seed,
    )
    write_yaml(folder / "experiment.yaml", with_portable_paths(settings, inputs, "../../"))
    write_json(folder / "forest.json", trial.plan.to_dict())
    write_text(folder / "deployment.txt", f"{describe(trial)}\n")


def record_outcome(trial: Trial, seen: Observations, machine: dict[str, Any], folder: Path) -> None:
    """`folder`'s name ends in the attempt's number."""
    clip, network = trial.pipeline.clip, trial.scenario.network
    viewers = record_viewers(trial, seen, folder)
    _record_happenings(seen, folder)
    write_csv(
        folder / "links.csv",
        ["from", "to", "bytes", "packets", "drops"],
        [(*ends, *asdict(traffic).values()) for ends, traffic in seen.readings.links.items()],
    )
    samples = list(link_use.samples(trial, seen))
    write_csv(folder / "throughput.csv", link_use.COLUMNS, samples)
    evidence = evidence_of(trial, seen)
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
        "fps": clip.video_format.fps,
        "viewers": viewers,
        "doubts": list(trust.doubts(evidence)),
        "notes": notes_on(trial, seen),
        "happenings": [_row(own) for own in seen.happenings],
        "bottleneck": link_use.bottleneck(seen, samples),
        "network": {
            "nodes": network.nodes,
            "links": [(link.a, link.b) for link in network.links],
            "positions": dict(network.positions),
            "sources": trial.plan.forest.sources(trial.plan.problem),
            "viewers": trial.plan.problem.destinations,
        },
        "provenance": {
            "ended": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "seed": trial.seed,
            "congestion control": trial.settings.tcp_congestion_control if tcp else None,
            "clip SHA-256": sha256_of(clip.path),
            **machine,
        },
        "evidence": evidence,
        "players": {
            own.name: {
                "watched_s": screen.now,
                "stalls": stalls_of(screen, clip.frames, clip.video_format.fps),
                "buffering": screen.buffering,
            }
            for own in trial.audience
            if (screen := seen.screens[own.process])
        },
    }
    write_json(folder / SUMMARY_FILE, outcome)


def notes_on(trial: Trial, seen: Observations) -> list[str]:
    """What was asked for and never happened."""
    end = seen.readings.series[-1][0]
    missed = [f"the event at {own.at_s:g} s" for own in seen.happenings if own.done_s is None]
    missed += [f"the flow at {f.start:g} s" for f in trial.settings.background if f.start > end]
    return [f"the trial was over before {what}" for what in missed]


def _row(happening: Happening) -> dict[str, Any]:
    done = happening.done_s and round(happening.done_s, 3)
    times = {"at_s": round(happening.at_s, 3), "done_s": done}
    return times | {"kind": happening.kind, "what": happening.text}


def _record_happenings(seen: Observations, folder: Path) -> None:
    rows = [_row(own).values() for own in seen.happenings]
    write_csv(folder / "events.csv", ["at_s", "done_s", "kind", "what"], map(list, rows))
    forests = [
        _row(own)
        | {"stream": stream, **plan.to_dict()}
        | {"sources": plan.forest.sources(plan.problem), "destinations": plan.problem.destinations}
        for own in seen.director.log
        for stream, plan in own.plans.items()
    ]
    write_json(folder / "changes.json", forests)
