"""One trial, as the shapes that the page draws. Matplotlib would take a second for each."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from sofbed.forest.model import Arc, Vnf
from sofbed.measurements.files import unescape_cell
from sofbed.measurements.folder import read_json
from sofbed.measurements.plots.drawing import svg_element
from sofbed.measurements.plots.maps import IN_A_REPORT, ForestOnNetwork, forest_map
from sofbed.measurements.trial_store import SUMMARY_FILE

_TIMELINE = 500


def trial_details(folder: Path, with_pictures: bool) -> dict[str, Any]:
    trial, forest = read_json(folder / SUMMARY_FILE), read_json(folder / "forest.json")
    span = max((own["requested_s"] or 0) + own["watched_s"] for own in trial["viewers"])
    scale, several = _TIMELINE / span, any(own["stream"] > 1 for own in trial["viewers"])
    for viewer in trial["viewers"]:
        viewer["label"] = viewer["destination"] + f" ({viewer['stream']})" * several
        viewer["pictures"] = [
            (viewer["label"] + name.removeprefix(viewer["name"]).replace("@", ", after "), path)
            for name in viewer["snapshots"] * with_pictures
            if (path := folder / "snapshots" / f"{name}.jpg").exists()
        ]
        viewer["bars"] = [
            (
                kind,
                round((viewer["requested_s"] + at) * scale, 1),
                round(max(span_s * scale, 0.5), 1),
            )
            for kind, at, span_s in _spans(viewer, trial["players"][viewer["name"]])
            if viewer["requested_s"] is not None
        ]
    step = next(s for s in (1, 2, 5, 10, 20, 60, 120, 600, 3600, span) if span / s <= 10)
    happenings = [own | {"x": round(own["at_s"] * scale, 1)} for own in trial["happenings"]]
    first = forest | {
        "sources": trial["network"]["sources"],
        "destinations": trial["network"]["viewers"],
    }
    last = {own["stream"]: own for own in read_json(folder / "changes.json")} if happenings else {}
    keys = (
        "algorithm",
        "repetition",
        "attempt",
        "forest_cost",
        "doubts",
        "viewers",
        "bottleneck",
        "provenance",
    )
    return {key: trial[key] for key in keys} | {
        "name": folder.name,
        "notes": trial["notes"],
        "point": ", ".join(f"{k} = {v}" for k, v in trial["point"].items() if k != "sweep"),
        "ticks": [(f"{t:g}", round(t * scale, 1)) for t in np.arange(0, span, step)],
        "happenings": happenings,
        "maps": [_map(trial, first, "At the start" * bool(last))]
        + [
            _map(trial, own, f"Stream {n} at the end" if several else "At the end")
            for n, own in last.items()
        ],
        "rates": _rates(folder, trial["bottleneck"], scale) if trial["bottleneck"] else None,
    }


def _spans(viewer: dict[str, Any], player: dict[str, Any]) -> list[tuple[str, float, float]]:
    if (startup := viewer["startup_s"]) is None:
        return [("wait", 0, viewer["watched_s"])]
    stalls = [("stall", at, seconds) for at, seconds, _ in player["stalls"]]
    return [("wait", 0, startup), ("play", startup, viewer["last_frame_s"] - startup), *stalls]


def _map(trial: dict[str, Any], forest: dict[str, Any], title: str) -> str:
    """Return a forest, given as in changes.json, on the trial's network as an SVG element."""
    network = trial["network"]
    bottleneck = trial["bottleneck"]
    forest_on_network = ForestOnNetwork(
        nodes=network["nodes"],
        links=[(a, b) for a, b in network["links"]],
        positions={node: (x, y) for node, (x, y) in network["positions"].items()},
        arcs=[Arc(arc["from"], arc["to"], arc["stage"]) for arc in forest["links"]],
        vnfs=[Vnf(vnf["vm"], vnf["stage"]) for vnf in forest["vnfs"]],
        sources=forest["sources"],
        viewers=forest["destinations"],
        bottleneck=(bottleneck["from"], bottleneck["to"]) if bottleneck else None,
    )
    return svg_element(forest_map(forest_on_network, title, IN_A_REPORT))


def _rates(folder: Path, link: dict[str, Any], scale: float) -> dict[str, Any]:
    """The bottleneck's throughput and bandwidth, as paths in a box 60 high."""
    with (folder / "throughput.csv").open(encoding="utf-8", newline="") as file:
        ends = link["from"], link["to"]
        rows = [
            r
            for r in csv.DictReader(file)
            if (unescape_cell(r["from"]), unescape_cell(r["to"])) == ends
        ]
    top = (
        max(
            (float(row[key] or 0) for row in rows for key in ("throughput_bps", "bandwidth_bps")),
            default=0,
        )
        or 1
    )

    def path(column: str) -> str:
        steps = (
            f"V{60 - 58 * float(row[column] or top) / top:.0f}"
            f"H{min(_TIMELINE, (float(row['time_s']) + float(row['seconds'])) * scale):.0f}"
            for row in rows
        )
        return "M0 60" + "".join(steps)

    drops = sum(int(row["drops"]) for row in rows)
    return {
        "top": top / 1e6,
        "throughput": path("throughput_bps"),
        "bandwidth": path("bandwidth_bps"),
        "drops": drops,
    }
