"""One trial, as the shapes that the page draws. Matplotlib would take a second for each."""

import csv
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sofbed.measurements.files import unescape_cell
from sofbed.measurements.folder import read_json
from sofbed.measurements.plots import layout
from sofbed.measurements.trial_store import SUMMARY_FILE

_MAP, _MARGIN = np.array([460, 330]), np.array([50, 32])
_TIMELINE = 500
_WHOLE_UP_TO = 60  # nodes; of a larger network, only the forest is drawn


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
        "maps": [("At the start" * bool(last), _map(trial, first))]
        + [
            (f"Stream {n} at the end" if several else "At the end", _map(trial, own))
            for n, own in last.items()
        ],
        "rates": _rates(folder, trial["bottleneck"], scale) if trial["bottleneck"] else None,
    }


def _spans(viewer: dict[str, Any], player: dict[str, Any]) -> list[tuple[str, float, float]]:
    if (startup := viewer["startup_s"]) is None:
        return [("wait", 0, viewer["watched_s"])]
    stalls = [("stall", at, seconds) for at, seconds, _ in player["stalls"]]
    return [("wait", 0, startup), ("play", startup, viewer["last_frame_s"] - startup), *stalls]


def _map(trial: dict[str, Any], forest: dict[str, Any]) -> dict[str, Any]:
    network, viewers = trial["network"], forest["destinations"]
    running, carried = defaultdict(list), defaultdict(list)
    for vnf in forest["vnfs"]:
        running[vnf["vm"]].append(vnf["stage"])
    for arc in forest["links"]:
        carried[frozenset((arc["from"], arc["to"]))].append(arc)
    actors = {*viewers, *running, *forest["sources"]}
    used, whole = actors.union(*carried), len(network["nodes"]) <= _WHOLE_UP_TO
    nodes = tuple(node for node in network["nodes"] if whole or node in used)
    links = tuple((a, b) for a, b in network["links"] if whole or frozenset((a, b)) in carried)
    known = tuple((node, tuple(at)) for node, at in network["positions"].items())
    where = _placed(nodes, links, known)

    def line(a: str, b: str) -> str:
        return "M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*where[a], *where[b])

    arrows = []
    for arcs in carried.values():
        for index, arc in enumerate(arcs):
            tail, head = where[arc["from"]], where[arc["to"]]
            along = (head - tail) / max(np.hypot(*(head - tail)), 1)
            aside = along[::-1] * (1, -1) * (1 if arc["from"] < arc["to"] else -1)
            shift = 7 * (index - (len(arcs) - 1) / 2) * aside
            tip = head + shift - along * (14 if arc["to"] in actors else 4)
            base = tip - 8 * along
            points = *(tail + shift), *base, *(base + 3 * aside), *tip, *(base - 3 * aside), *base
            arrows.append(
                (
                    arc["stage"],
                    "M{:.0f} {:.0f}L".format(*points[:2])
                    + " ".join(f"{p:.0f}" for p in points[2:]),
                )
            )
    ends = (narrow["from"], narrow["to"]) if (narrow := trial["bottleneck"]) else None
    return {
        "links": "".join(line(a, b) for a, b in links),
        "bottleneck": line(*ends) if ends and where.keys() >= set(ends) else None,
        "arrows": arrows,
        "nodes": [
            {
                "name": node,
                "x": round(where[node][0]),
                "y": round(where[node][1]),
                "source": node in forest["sources"],
                "viewer": node in viewers,
                "vnfs": running.get(node),
                "actor": node in actors,
            }
            for node in nodes
        ],
    }


@lru_cache(maxsize=16)
def _placed(
    nodes: tuple[str, ...], links: tuple[tuple[str, str], ...], known: Any
) -> dict[str, Any]:
    """The same for every forest on a network, so that they can be compared."""
    points = layout.spread_out(nodes, dict.fromkeys(links, 1.0), dict(known)) * (1, -1)
    shares = (points - points.min(axis=0) + 1e-9) / (np.ptp(points, axis=0) + 2e-9)
    return dict(zip(nodes, _MARGIN + shares * (_MAP - 2 * _MARGIN), strict=True))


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
