"""Build a map from its parts: title, links, markers, arrows, names and legend.

This module decides how each part looks. `maps` decides which parts a map has.
"""

import math
import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from sofbed.forest.graph import Floats
from sofbed.forest.model import Arc, Vnf
from sofbed.measurements.plots import layout
from sofbed.measurements.plots.canvas import colour
from sofbed.measurements.plots.drawing import (
    POINTS_PER_INCH,
    XY,
    Circles,
    Curve,
    Curves,
    Drawing,
    Label,
    Labels,
    Layer,
    Polygons,
)

BOTTLENECK_COLOUR = "#ffb3b3"
_THIN_LINES_FROM = 900  # nodes
_CHARACTER_WIDTH = 0.6  # about, as a share of the font's size
_LINE_HEIGHT = 1.3  # as a share of the font's size
_TOP_MARGIN = 32  # room for a node's marker and name
_BOTTOM_MARGIN = 24
_SIDE_MARGIN = 50
_BOTTLENECK_WIDTH = 22
_ARROW_WIDTH = 2.2
_ARROWHEAD_LENGTH = 8
_ARROWHEAD_HALF_WIDTH = 3.5
_ARROW_BEND = 0.28  # between the control points of a link's arrows, as a share of its length
_LEGEND_ROW_HEIGHT = 18
_LEGEND_SYMBOL_WIDTH = 28
_LEGEND_LARGEST_RADIUS = 6


class Marker(NamedTuple):
    """The symbol for one kind of node."""

    meaning: str  # as the legend gives it
    shape: Literal["circle", "square", "diamond"]
    radius: float
    fill: str
    edge: str | None = None
    edge_width: float = 1

    def at(self, centres: Sequence[XY]) -> Layer:
        """Return a layer with this symbol at each of the centres."""
        if self.shape == "circle":
            return Circles(centres, self.radius, self.fill, self.edge, self.edge_width)
        corners = _SQUARE_CORNERS if self.shape == "square" else _DIAMOND_CORNERS
        polygons = [[centre + self.radius * corner for corner in corners] for centre in centres]
        return Polygons(polygons, self.fill, self.edge, self.edge_width)


_SQUARE_CORNERS = (XY(-1, -1), XY(1, -1), XY(1, 1), XY(-1, 1))
_DIAMOND_CORNERS = (XY(0, -1), XY(1, 0), XY(0, 1), XY(-1, 0))
_SWITCH = Marker("switch", "circle", radius=2.2, fill="#888")
DATA_CENTRE = Marker("data centre", "circle", radius=3.5, fill=colour(0), edge="#fff")
VIEWER = Marker("viewer", "circle", radius=12, fill="#FFF3B0", edge="#111", edge_width=2)
SOURCE = Marker("source in use", "square", radius=8, fill="#333")
IDLE_SOURCE = Marker("idle source", "square", radius=4, fill="#fff", edge="#777")
_VNF = Marker("VNF, with its place in the chain", "diamond", radius=10, fill="#777", edge="#fff")
IDLE_VM = Marker("idle VM", "diamond", radius=3.2, fill="#fff", edge="#777")


class MapFormat(NamedTuple):
    """The choices that depend on where a map is shown."""

    size: tuple[float, float] | None  # of the area for the network. None makes it fit the network
    font_size: float
    small_font_size: float
    has_legend: bool
    whole_network_up_to: int  # nodes. Of a larger network, only the forest is drawn
    # Longer links give the forest room, but then each forest on a network has another layout.
    stretches_forest: bool


class MapBuilder:
    """A map under construction: a title, below it the network, and below that the legend."""

    def __init__(
        self, nodes: Sequence[str], points: Floats, title: str, map_format: MapFormat
    ) -> None:
        self._format = map_format
        self._layers: list[Layer] = []
        self._legend_markers: list[Marker] = []
        self._legend_stages: list[int] = []
        self.line_scale = min(1.0, math.sqrt(_THIN_LINES_FROM / len(nodes)))
        self._width, network_height = map_format.size or _fitting_size(points)
        self._height = 0.0
        self._add_title(title)
        top_left = (_SIDE_MARGIN, self._height + _TOP_MARGIN)
        self._height += network_height
        bottom_right = (self._width - _SIDE_MARGIN, self._height - _BOTTOM_MARGIN)
        self._centres = dict(zip(nodes, _fit(points, top_left, bottom_right), strict=True))

    def _add_title(self, title: str) -> None:
        size = 1.2 * self._format.font_size
        line_length = int(self._width / (_CHARACTER_WIDTH * size))
        labels = []
        for paragraph in title.splitlines():
            for line in textwrap.wrap(paragraph, line_length, break_on_hyphens=False):
                self._height += _LINE_HEIGHT * size
                labels.append(Label(line, XY(self._width / 2, self._height)))
        if labels:
            self._layers.append(Labels(labels, size, "#111"))

    def add_bottleneck(self, a: str, b: str) -> None:
        """Highlight a link, if both its ends are on the map."""
        if a in self._centres and b in self._centres:
            self._layers.append(Curves([self._line(a, b)], BOTTLENECK_COLOUR, _BOTTLENECK_WIDTH))

    def add_links(self, links: Iterable[tuple[str, str]]) -> None:
        """Draw the network's links."""
        self._layers.append(Curves([self._line(a, b) for a, b in links], "#ccc", self.line_scale))

    def _line(self, a: str, b: str) -> Curve:
        return Curve(self._centres[a], self._centres[b])

    def add_switches(self, nodes: Iterable[str]) -> None:
        """Draw a small dot for each node."""
        marker = _SWITCH._replace(radius=_SWITCH.radius * self.line_scale)
        self._layers.append(marker.at([self._centres[node] for node in nodes]))

    def add_markers(self, marker: Marker, nodes: Iterable[str]) -> None:
        """Mark those of the nodes that are on the map, and list the marker in the legend."""
        centres = [self._centres[node] for node in nodes if node in self._centres]
        if centres:
            self._layers.append(marker.at(centres))
            self._legend_markers.append(marker)

    def add_vnfs(self, vnfs: Iterable[Vnf]) -> None:
        """Mark each VM that is in use with the stages of its VNFs, in the colour of the last."""
        stages_by_vm = defaultdict(list)
        for vnf in vnfs:
            stages_by_vm[vnf.vm].append(vnf.stage)
        for vm, stages in stages_by_vm.items():
            centre = self._centres[vm]
            self._layers.append(_VNF._replace(fill=colour(stages[-1])).at([centre]))
            text = ",".join(map(str, stages))
            size = min(self._format.font_size, 2.4 * _VNF.radius / len(text))  # so that it fits
            label = Label(text, _baseline(centre, size))
            self._layers.append(Labels([label], size, "#fff", bold=True))
        if stages_by_vm:
            self._legend_markers.append(_VNF)

    def add_arrows(self, arcs_by_link: Iterable[Sequence[Arc]], hosts: Collection[str]) -> None:
        """Draw an arrow for each arc. The arrows on one link bend away from each other."""
        arrows_by_stage = defaultdict(list)
        for arcs in arcs_by_link:
            for index, arc in enumerate(arcs):
                bend = _ARROW_BEND * (index - (len(arcs) - 1) / 2)
                if arc.tail > arc.head:
                    bend = -bend  # this arc runs the other way, so its left and right swap
                head_marker = VIEWER if arc.head in hosts else _SWITCH
                arrow = _arrow(self._line(arc.tail, arc.head), bend, gap=head_marker.radius + 1)
                arrows_by_stage[arc.stage].append(arrow)
        self._legend_stages = sorted(arrows_by_stage)
        for stage in self._legend_stages:
            arrows = arrows_by_stage[stage]
            self._layers += [
                Curves([arrow.shaft for arrow in arrows], colour(stage), _ARROW_WIDTH),
                Polygons([arrow.head for arrow in arrows], colour(stage)),
            ]

    def add_names(self, nodes: Sequence[str], text_colour: str) -> None:
        """Write the names of nodes that have small markers."""
        if nodes:
            labels = self._names(nodes, above=7)
            size = self._format.small_font_size
            self._layers.append(Labels(labels, size, text_colour, on_white=True))

    def add_host_names(self, nodes: Sequence[str]) -> None:
        """Write the names of nodes that have large markers."""
        labels = self._names(nodes, above=VIEWER.radius + 5)
        size = self._format.font_size
        self._layers.append(Labels(labels, size, "#111", bold=True, on_white=True))

    def _names(self, nodes: Sequence[str], above: float) -> list[Label]:
        return [Label(node, self._centres[node] - XY(0, above)) for node in nodes]

    def finish(self, description: str) -> Drawing:
        """Add the legend, if the format has one, and return the complete map."""
        if self._format.has_legend:
            self._add_legend()
        return Drawing(self._width, self._height, description, self._layers)

    def _add_legend(self) -> None:
        texts = [marker.meaning for marker in self._legend_markers]
        for marker, centre in zip(self._legend_markers, self._add_legend_texts(texts), strict=True):
            radius = min(marker.radius, _LEGEND_LARGEST_RADIUS)
            self._layers.append(marker._replace(radius=radius).at([centre]))

        texts = [_stage_meaning(stage) for stage in self._legend_stages]
        for stage, centre in zip(self._legend_stages, self._add_legend_texts(texts), strict=True):
            half_line = XY(_LEGEND_SYMBOL_WIDTH / 3, 0)
            line = Curve(centre - half_line, centre + half_line)
            self._layers.append(Curves([line], colour(stage), _ARROW_WIDTH))

    def _add_legend_texts(self, texts: Sequence[str]) -> list[XY]:
        """Write texts in centred rows below the map so far. Return where each one's symbol goes."""
        size = self._format.font_size

        def entry_width(text: str) -> float:
            return _LEGEND_SYMBOL_WIDTH + _CHARACTER_WIDTH * size * len(text)

        rows: list[list[str]] = []
        for text in texts:
            if not rows or sum(map(entry_width, [*rows[-1], text])) > self._width:
                rows.append([])
            rows[-1].append(text)

        symbol_centres = []
        for row in rows:
            x = (self._width - sum(map(entry_width, row))) / 2
            y = self._height + _LEGEND_ROW_HEIGHT / 2
            labels = []
            for text in row:
                symbol_centres.append(XY(x + _LEGEND_SYMBOL_WIDTH / 2, y))
                labels.append(Label(text, _baseline(XY(x + _LEGEND_SYMBOL_WIDTH, y), size)))
                x += entry_width(text)
            self._layers.append(Labels(labels, size, "#111", align="left"))
            self._height += _LEGEND_ROW_HEIGHT
        return symbol_centres


def _stage_meaning(stage: int) -> str:
    if stage == 0:
        return "stage 0, from a source"
    return f"stage {stage}, after VNF {stage}"


def _baseline(middle: XY, font_size: float) -> XY:
    """Return where a text's baseline must be for its digits to be centred on `middle`."""
    return middle + XY(0, 0.36 * font_size)


def _fitting_size(points: Floats) -> tuple[float, float]:
    """Return a width that grows with the number of nodes, and a height for the layout's shape."""
    width = POINTS_PER_INCH * float(np.clip(1.3 * math.sqrt(len(points)), 8, 14))
    x_extent, y_extent = np.ptp(points, axis=0) + layout.TINY
    return width, width * float(np.clip(y_extent / x_extent, 0.35, 0.85))


def _fit(
    points: Floats, top_left: tuple[float, float], bottom_right: tuple[float, float]
) -> list[XY]:
    """Return a layout's points stretched to fill a box. A single point goes in the middle."""
    downwards = points * (1, -1)  # a layout's y axis points up
    offsets = downwards - downwards.min(axis=0) + layout.TINY
    shares = offsets / (np.ptp(downwards, axis=0) + 2 * layout.TINY)
    fitted = top_left + shares * np.subtract(bottom_right, top_left)
    return [XY(x, y) for x, y in fitted.tolist()]


class _Arrow(NamedTuple):
    shaft: Curve
    head: list[XY]  # the corners of a triangle


def _arrow(link: Curve, bend: float, gap: float) -> _Arrow:
    """Return an arrow along a link, which bends to one side and stops `gap` before the end."""
    quarter_turn = XY(0, 1)  # multiplying by this turns a vector by 90 degrees
    control = (link.start + link.end) / 2 + bend * (link.end - link.start) * quarter_turn
    approach = link.end - control
    direction = approach / max(abs(approach), layout.TINY)
    tip = link.end - gap * direction
    base = tip - _ARROWHEAD_LENGTH * direction
    sideways = _ARROWHEAD_HALF_WIDTH * direction * quarter_turn
    shaft = Curve(link.start, base, control if bend else None)
    return _Arrow(shaft, head=[base + sideways, tip, base - sideways])
