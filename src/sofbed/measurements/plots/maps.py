"""A network, and a forest on its network."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from sofbed.forest.graph import Floats
from sofbed.forest.planning import Plan
from sofbed.measurements.plots import layout
from sofbed.measurements.plots.canvas import canvas, colour
from sofbed.topologies.network import Network

_ALL_NAMES_UP_TO = 60  # nodes
_WHOLE_UP_TO = 400  # nodes; of a larger network, only the forest is drawn
_MARKS: dict[str, dict[str, Any]] = {
    "source in use": {"marker": "s", "ms": 15, "mfc": "#333", "mec": "#333", "zorder": 4},
    "idle source": {"marker": "s", "ms": 8, "mfc": "white", "mec": "#777", "zorder": 4},
    "viewer": {"marker": "o", "ms": 24, "mfc": "#FFF3B0", "mec": "#111", "mew": 2, "zorder": 3},
    "VNF, with its place in the chain": {"marker": "D", "ms": 13, "mec": "white", "zorder": 5},
    "idle VM": {"marker": "D", "ms": 4.5, "mfc": "white", "mec": "#777", "zorder": 5},
    "data centre": {"marker": "o", "ms": 7, "mfc": colour(0), "mec": "white", "zorder": 3},
}


class _Map:
    def __init__(self, axes: Axes, where: Mapping[str, Floats]) -> None:
        self.axes, self.where = axes, where
        self.legend: list[Line2D] = []

    def mark(self, kind: str, nodes: Collection[str], **style: Any) -> None:
        if points := [self.where[node] for node in nodes if node in self.where]:
            self.axes.plot(*np.array(points).T, ls="", **_MARKS[kind] | style)
            if all(line.get_label() != kind for line in self.legend):
                own: dict[str, Any] = _MARKS[kind] | {"ms": min(_MARKS[kind]["ms"], 12)}
                self.legend.append(Line2D([], [], ls="", color="#777", label=kind, **own))

    def name(self, node: str, above: float, **style: Any) -> None:
        backing = {"boxstyle": "round,pad=0.1", "fc": "white", "lw": 0, "alpha": 0.7}
        style |= {"textcoords": "offset points", "ha": "center", "zorder": 6, "bbox": backing}
        x, y = self.where[node]
        self.axes.annotate(node, (x, y), (0, above), **style)


@contextmanager
def _map(
    path: Path, title: str, nodes: list[str], links: layout.Lengths, points: Floats
) -> Iterator[_Map]:
    width = float(np.clip(1.3 * len(nodes) ** 0.5, 8, 14))
    across, up = np.ptp(points, axis=0) + 1e-9
    with canvas(width, width * np.clip(up / across, 0.35, 0.85) + 1, path) as figure:
        own = _Map(figure.add_subplot(), dict(zip(nodes, points, strict=True)))
        lines = [np.array([own.where[a], own.where[b]]) for a, b in links]
        thin = min(1, 30 / len(nodes) ** 0.5)
        own.axes.add_collection(LineCollection(lines, colors="#C8C8C8", lw=thin, zorder=1))
        own.axes.plot(*points.T, "o", ms=4 * thin, mew=0, color="#888", zorder=2)
        own.axes.set_title(title, wrap=True)
        own.axes.margins(0.07)
        own.axes.set_axis_off()
        yield own
        if own.legend:
            figure.legend(handles=own.legend, loc="outside lower center", ncols=4, frameon=False)


def draw_network(network: Network, title: str, path: Path) -> None:
    nodes, links = list(network.nodes), {(link.a, link.b): 1.0 for link in network.links}
    mapped = len(set(network.positions.values())) > len(nodes) / 2
    if mapped:
        points = layout.on_map(nodes, links, network.positions)
    if not mapped or (len(nodes) <= _ALL_NAMES_UP_TO and layout.crowded(points)):
        points = layout.spread_out(nodes, links, network.positions)
    with _map(path, title, nodes, links, points) as picture:
        picture.mark("data centre", network.data_centres, ms=7 * min(1, 30 / len(nodes) ** 0.5))
        for node in nodes if len(nodes) <= _ALL_NAMES_UP_TO else ():
            picture.name(node, 5, size=7)


def draw_forest(plan: Plan, network: Network, path: Path) -> None:
    problem, forest = plan.problem, plan.forest
    sources = forest.sources(problem)
    running = defaultdict(list)
    for vm, stage in forest.vnfs:
        running[vm].append(stage)
    actors = {*sources, *problem.destinations, *running}
    used = actors | {node for arc in forest.links for node in arc[:2]}
    carried = defaultdict(list)
    for arc in forest.links:
        carried[frozenset(arc[:2])].append(arc)

    whole = len(network.nodes) <= _WHOLE_UP_TO
    nodes = [node for node in network.nodes if whole or node in used]
    # The forest's links are drawn longer, so that it has room.
    links = {
        (link.a, link.b): 2.5 if link.pair in carried else 2 if link.pair & used else 1
        for link in network.links
        if whole or link.pair in carried
    }
    title = f"{plan.algorithm}: cost {plan.cost:.6g}"
    if not whole:
        title += f" (the forest alone, in a network of {len(network.nodes)} nodes)"
    title += f"\nThe network is {network.about}" if "stand-in" in network.about else ""
    points = layout.spread_out(nodes, links, network.positions)
    with _map(path, title, nodes, links, points) as picture:
        picture.mark("source in use", sources)
        picture.mark("viewer", problem.destinations)
        for vm, stages in running.items():
            picture.mark("VNF, with its place in the chain", [vm], mfc=colour(stages[-1]))
            x, y = picture.where[vm]
            text = ",".join(map(str, stages))
            style: dict[str, Any] = {"color": "white", "weight": "bold", "zorder": 7}
            picture.axes.text(
                x, y, text, size=min(9, 22 / len(text)), ha="center", va="center_baseline", **style
            )
        picture.mark("idle source", set(problem.sources) - {*sources})
        picture.mark("idle VM", set(problem.vms) - {*running})
        for arcs in carried.values():
            for index, (tail, head, stage) in enumerate(arcs):
                bend = 0.28 * (index - (len(arcs) - 1) / 2) * (1 if tail < head else -1)
                arrow = FancyArrowPatch(
                    *(tuple(picture.where[node]) for node in (tail, head)),
                    arrowstyle="-|>",
                    connectionstyle=f"arc3,rad={bend}",
                    shrinkB=12 if head in actors else 3,
                    mutation_scale=13,
                    color=colour(stage),
                    lw=2.2,
                    zorder=2.5,
                )
                picture.axes.add_patch(arrow)
        for stage in sorted({arc.stage for arc in forest.links}):
            label = f"stage {stage}, " + (f"after VNF {stage}" if stage else "from a source")
            picture.legend.append(Line2D([], [], color=colour(stage), lw=2.2, label=label))
        for node in nodes:
            if node in actors:
                picture.name(node, 17, weight="bold")
            elif node in used or len(nodes) <= _ALL_NAMES_UP_TO:
                picture.name(node, 8, size=7, color="#222" if node in used else "#888")
