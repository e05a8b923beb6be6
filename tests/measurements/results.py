"""Builds `TrialResult`s for tests. The default is a healthy trial of one viewer, "d"."""

from dataclasses import replace

from sofbed.cpu import CpuEvidence
from sofbed.measurements.playback import DisplayedFrame, PlaybackLog
from sofbed.measurements.result import (
    HealthRecord,
    NetworkMap,
    ProcessRecord,
    ProcessStats,
    TrialResult,
    TrialSetup,
    ViewerRecord,
)
from sofbed.version import __version__

FPS = 10
FRAMES = 100
IDLE_CPU = CpuEvidence(pause_s=0.01, waiting=0.1, busy=0.5)
VNF_ID = 1


def shown_on_time(numbers, start_s=1.0):
    """Return frames that are displayed at the video's rate, with frame 0 at `start_s`."""
    return [DisplayedFrame(start_s + number / FPS, number) for number in numbers]


def playback(frames, watched_s=20.0, buffering=()):
    log = PlaybackLog()
    log.extend(watched_s, frames, buffering)
    return log


def viewer(node="d", frames=None, **fields):
    """Return a viewer at the end of the path from "s" through the VNF on "m"."""
    if frames is None:
        frames = shown_on_time(range(FRAMES))
    defaults = {"links": [("s", "m"), ("m", node)], "longest_path": 2, "process_ids": [VNF_ID]}
    return ViewerRecord(node, node, playback(frames), **defaults | fields)


def vnf(throttled=False, broken_connections=(), **stats):
    defaults = {"cpu": IDLE_CPU, "behind_s": 0.1, "held_s": 0.1, "gaps": 0}
    return ProcessRecord(
        name="the VNF",
        kind="vnf",
        node="m",
        stats=ProcessStats(**defaults | stats),
        throttled=throttled,
        broken_connections=list(broken_connections),
    )


def trial_result(viewers=None, process=None, health=None, setup=None, **fields):
    """Return a result. `health` and `setup` are dictionaries of the fields that differ."""
    viewers = viewers or [viewer()]
    nodes = [record.node for record in viewers]
    network = NetworkMap(
        nodes=["s", "m", *nodes],
        links=[("s", "m"), *(("m", node) for node in nodes)],
        sources=["s"],
        viewers=nodes,
    )
    default_setup = TrialSetup("sofda", 1, forest_cost=2.5, frames=FRAMES, fps=FPS, network=network)
    default_health = HealthRecord(IDLE_CPU, latency_per_switch_s=0.001, trace_late_s=0.02)
    provenance = {"ended": "2026-01-01T00:00:00Z", "seed": 1, "sofbed": __version__}
    return TrialResult(
        setup=replace(default_setup, **setup or {}),
        viewers=viewers,
        processes={VNF_ID: process or vnf()},
        health=replace(default_health, **health or {}),
        **{"duration_s": 20.0, "provenance": provenance} | fields,
    )
