"""Lay out a trial's timeline: each viewer's playback, the events, and the bottleneck's throughput.

The template `timeline.html` draws it. Horizontal positions are pixels from the trial's start.
"""

import csv
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from sofbed.measurements.files import escape_cell

_WIDTH = 500
_NARROWEST_BAR = 0.5  # so that a short stall in a long video stays visible
_TICK_STEPS_S = (1, 2, 5, 10, 20, 60, 120, 600, 3600)
_MOST_TICKS = 10
_GRAPH_HEIGHT = 60
_GRAPH_HEADROOM = 2  # above the highest rate
PlayerState = Literal["wait", "play", "stall"]


class PlaybackBar(NamedTuple):
    """A period that a viewer spent in one state. Stalls are drawn over the playing period."""

    state: PlayerState
    x: float
    width: float


class ViewerLane(NamedTuple):
    """One viewer's row of the timeline."""

    label: str
    bars: list[PlaybackBar]


class TimeMark(NamedTuple):
    """A tick of the time axis, an event of the experiment, or a reaction of adaptation."""

    kind: Literal["tick", "event", "reaction"]
    text: str
    x: float


class ThroughputGraph(NamedTuple):
    """The bottleneck's throughput and bandwidth over time, as SVG paths."""

    tail: str
    head: str
    full_s: float
    drops: int
    top_mbps: float  # the rate at the top of the graph
    throughput_path: str
    bandwidth_path: str


@dataclass(frozen=True)
class PlaybackTimeline:
    """The variables of the template `timeline.html`."""

    lanes: list[ViewerLane]
    events: list[TimeMark]
    ticks: list[TimeMark]
    graph: ThroughputGraph | None


def playback_timeline(folder: Path, trial: dict[str, Any], labels: list[str]) -> PlaybackTimeline:
    """Return a trial's timeline, from its folder, its trial.json and a label for each viewer."""
    viewers = trial["viewers"]
    duration_s = max((viewer["requested_s"] or 0) + viewer["watched_s"] for viewer in viewers)
    pixels_per_s = _WIDTH / duration_s
    lanes = []
    for viewer, label in zip(viewers, labels, strict=True):
        stalls = trial["players"][viewer["name"]]["stalls"]
        lanes.append(ViewerLane(label, _bars(viewer, stalls, pixels_per_s)))
    events = [
        TimeMark(event["kind"], event["what"], round(event["at_s"] * pixels_per_s, 1))
        for event in trial["happenings"]
        if event["done_s"] is not None
    ]
    ticks = [
        TimeMark("tick", f"{time_s:g} s", round(time_s * pixels_per_s, 1))
        for time_s in np.arange(0, duration_s, _tick_step_s(duration_s))
    ]
    graph = None
    if trial["bottleneck"]:
        graph = _throughput_graph(folder, trial["bottleneck"], pixels_per_s)
    return PlaybackTimeline(lanes, events, ticks, graph)


def _tick_step_s(duration_s: float) -> float:
    for step_s in _TICK_STEPS_S:
        if duration_s / step_s <= _MOST_TICKS:
            return step_s
    return duration_s


def _bars(
    viewer: dict[str, Any], stalls: list[list[float]], pixels_per_s: float
) -> list[PlaybackBar]:
    def bar(state: PlayerState, after_request_s: float, seconds: float) -> PlaybackBar:
        x = (viewer["requested_s"] + after_request_s) * pixels_per_s
        width = max(seconds * pixels_per_s, _NARROWEST_BAR)
        return PlaybackBar(state, round(x, 1), round(width, 1))

    if viewer["requested_s"] is None:  # the trial ended before it joined
        return []
    startup_s = viewer["startup_s"]
    if startup_s is None:
        return [bar("wait", 0, viewer["watched_s"])]
    return [
        bar("wait", 0, startup_s),
        bar("play", startup_s, viewer["last_frame_s"] - startup_s),
        *(bar("stall", at_s, seconds) for at_s, seconds, _media_s in stalls),
    ]


def _throughput_graph(
    folder: Path, bottleneck: dict[str, Any], pixels_per_s: float
) -> ThroughputGraph:
    intervals = _read_intervals(folder, bottleneck["from"], bottleneck["to"])
    rates = [
        float(interval[column] or 0)
        for interval in intervals
        for column in ("throughput_bps", "bandwidth_bps")
    ]
    top_rate = max(rates, default=0) or 1

    def step_path(column: str) -> str:
        path = f"M0 {_GRAPH_HEIGHT}"
        for interval in intervals:
            rate = float(interval[column] or top_rate)  # an unlimited bandwidth is left empty
            y = _GRAPH_HEIGHT - (_GRAPH_HEIGHT - _GRAPH_HEADROOM) * rate / top_rate
            end_s = float(interval["time_s"]) + float(interval["seconds"])
            path += f"V{y:.0f}H{min(_WIDTH, end_s * pixels_per_s):.0f}"
        return path

    return ThroughputGraph(
        tail=bottleneck["from"],
        head=bottleneck["to"],
        full_s=bottleneck["full_s"],
        drops=sum(int(interval["drops"]) for interval in intervals),
        top_mbps=top_rate / 1e6,
        throughput_path=f"{step_path('throughput_bps')}V{_GRAPH_HEIGHT}z",
        bandwidth_path=step_path("bandwidth_bps"),
    )


def _read_intervals(folder: Path, tail: str, head: str) -> list[dict[str, str]]:
    """Return the rows of throughput.csv for one direction of one link."""
    link_cells = (escape_cell(tail), escape_cell(head))
    with (folder / "throughput.csv").open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        columns = next(rows)
        # Most rows are those of other links, and a dictionary for each would be slow.
        link_cells_of = itemgetter(columns.index("from"), columns.index("to"))
        return [
            dict(zip(columns, row, strict=True)) for row in rows if link_cells_of(row) == link_cells
        ]
