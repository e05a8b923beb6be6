"""Describe a drawing as plain shapes, and encode it as SVG, PNG or PDF.

`map_builder` decides how a map looks. SVG is written directly, because a report has a map for each
trial, and Matplotlib would take a second for each. Matplotlib writes PNG and PDF.

Lengths are in points in a file, and in pixels on a web page. The origin is at the top left.
"""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path as Outline
from matplotlib.transforms import Affine2D

from sofbed.measurements.plots.canvas import canvas, require_image_path

POINTS_PER_INCH = 72
XY = complex  # a position or a vector: x is the real part, and y the imaginary part


class Curve(NamedTuple):
    """A straight line, or a quadratic Bézier curve if it has a control point."""

    start: XY
    end: XY
    control: XY | None = None


class Label(NamedTuple):
    """One line of text."""

    text: str
    position: XY  # on its baseline


@dataclass(frozen=True)
class Curves:
    """A layer of lines with round ends."""

    curves: Sequence[Curve]
    colour: str
    width: float


@dataclass(frozen=True)
class Polygons:
    """A layer of filled polygons, each given by its corners."""

    polygons: Sequence[Sequence[XY]]
    fill: str
    edge: str | None = None
    edge_width: float = 1


@dataclass(frozen=True)
class Circles:
    """A layer of filled circles of one size."""

    centres: Sequence[XY]
    radius: float
    fill: str
    edge: str | None = None
    edge_width: float = 1


@dataclass(frozen=True)
class Labels:
    """A layer of text in one style."""

    labels: Sequence[Label]
    size: float
    colour: str
    bold: bool = False
    on_white: bool = False  # a white background keeps it readable where it crosses a line
    align: Literal["center", "left"] = "center"


Layer = Curves | Polygons | Circles | Labels


@dataclass(frozen=True)
class Drawing:
    """Layers of shapes on a white page. Later layers cover earlier ones."""

    width: float
    height: float
    description: str  # for screen readers
    layers: Sequence[Layer]


def save_drawing(drawing: Drawing, path: Path) -> None:
    """Write a drawing to an SVG, PNG or PDF file, as the path's suffix says."""
    if require_image_path(path).suffix.lower() == ".svg":
        path.write_text(svg_document(drawing), encoding="utf-8")
        return
    with canvas(drawing.width / POINTS_PER_INCH, drawing.height / POINTS_PER_INCH, path) as figure:
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, drawing.width), ylim=(drawing.height, 0))
        figure.set_layout_engine(None)
        axes.set_axis_off()
        for depth, layer in enumerate(drawing.layers):
            _paint(layer, axes, depth)


def svg_document(drawing: Drawing) -> str:
    """Return a drawing as the text of an SVG file."""
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" font-family="DejaVu Sans, sans-serif" '
        f'{_svg_attributes(drawing, unit="pt")}>\n<rect width="100%" height="100%" fill="#fff"/>\n'
        f"{_SvgEncoder(decimals=1).layers(drawing)}\n</svg>\n"
    )


def svg_element(drawing: Drawing) -> str:
    """Return a drawing as an element for an HTML page. Whole pixels keep it short."""
    layers = _SvgEncoder(decimals=0).layers(drawing)
    return f"<svg {_svg_attributes(drawing, unit='')}>{layers}</svg>"


def _svg_attributes(drawing: Drawing, unit: str) -> str:
    return (
        f'width="{drawing.width:.0f}{unit}" height="{drawing.height:.0f}{unit}" '
        f'viewBox="0 0 {drawing.width:.0f} {drawing.height:.0f}" role="img" '
        f'aria-label="{html.escape(drawing.description)}" '
        'stroke-linecap="round" stroke-linejoin="round" text-anchor="middle"'
    )


class _SvgEncoder:
    """Turns each layer into one SVG element, so that its style is written only once."""

    def __init__(self, decimals: int) -> None:
        self._format = f".{decimals}f"

    def layers(self, drawing: Drawing) -> str:
        return "\n".join(self._layer(layer) for layer in drawing.layers)

    def _layer(self, layer: Layer) -> str:
        match layer:
            case Curves():
                path = "".join(self._curve(curve) for curve in layer.curves)
                return f'<path {_svg_paint("none", layer.colour, layer.width)} d="{path}"/>'
            case Polygons():
                path = "".join(f"M{self._points(*corners)}z" for corners in layer.polygons)
                return f'<path {_svg_paint(layer.fill, layer.edge, layer.edge_width)} d="{path}"/>'
            case Circles():
                circles = "".join(
                    f'<circle {self._position(centre, "cx", "cy")} r="{layer.radius:.3g}"/>'
                    for centre in layer.centres
                )
                return f"<g {_svg_paint(layer.fill, layer.edge, layer.edge_width)}>{circles}</g>"
            case Labels():
                return self._labels(layer)

    def _labels(self, layer: Labels) -> str:
        style = f'font-size="{layer.size:.3g}" fill="{layer.colour}"'
        if layer.bold:
            style += ' font-weight="bold"'
        if layer.on_white:
            style += ' stroke="#fff" stroke-width="3" paint-order="stroke"'
        if layer.align == "left":
            style += ' text-anchor="start"'
        texts = "".join(
            f"<text {self._position(label.position, 'x', 'y')}>{html.escape(label.text)}</text>"
            for label in layer.labels
        )
        return f"<g {style}>{texts}</g>"

    def _curve(self, curve: Curve) -> str:
        if curve.control is None:
            return f"M{self._points(curve.start, curve.end)}"
        return f"M{self._points(curve.start)}Q{self._points(curve.control, curve.end)}"

    def _points(self, *points: XY) -> str:
        return " ".join(f"{xy.real:{self._format}} {xy.imag:{self._format}}" for xy in points)

    def _position(self, xy: XY, x_name: str, y_name: str) -> str:
        return f'{x_name}="{xy.real:{self._format}}" {y_name}="{xy.imag:{self._format}}"'


def _svg_paint(fill: str, stroke: str | None, stroke_width: float) -> str:
    attributes = f'fill="{fill}"'
    if stroke is not None:
        attributes += f' stroke="{stroke}"'
    if stroke_width != 1:
        attributes += f' stroke-width="{stroke_width:.3g}"'
    return attributes


def _paint(layer: Layer, axes: Axes, depth: int) -> None:
    """Add one layer to Matplotlib's axes, above those of a lower depth."""
    if isinstance(layer, Labels):
        _paint_labels(layer, axes, depth)
        return
    if isinstance(layer, Curves):
        shapes = PathCollection(
            [_curve_outline(curve) for curve in layer.curves],
            facecolors="none",
            edgecolors=layer.colour,
            linewidths=layer.width,
            capstyle="round",
        )
    else:
        shapes = PathCollection(
            _filled_outlines(layer),
            facecolors=layer.fill,
            edgecolors=layer.edge or "none",
            linewidths=layer.edge_width,
        )
    shapes.set_zorder(depth)
    axes.add_collection(shapes, autolim=False)


def _paint_labels(layer: Labels, axes: Axes, depth: int) -> None:
    background = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.7}
    for label in layer.labels:
        axes.text(
            label.position.real,
            label.position.imag,
            label.text,
            size=layer.size,
            color=layer.colour,
            weight="bold" if layer.bold else "normal",
            horizontalalignment=layer.align,
            bbox=background if layer.on_white else None,
            zorder=depth,
        )


def _curve_outline(curve: Curve) -> Outline:
    if curve.control is None:
        return Outline(_pairs(curve.start, curve.end))
    codes = [Outline.MOVETO, Outline.CURVE3, Outline.CURVE3]
    return Outline(_pairs(curve.start, curve.control, curve.end), codes)


def _filled_outlines(layer: Polygons | Circles) -> list[Outline]:
    if isinstance(layer, Polygons):
        return [Outline(_pairs(*corners, corners[0]), closed=True) for corners in layer.polygons]
    circle = Outline.circle(radius=layer.radius)
    return [circle.transformed(Affine2D().translate(x, y)) for x, y in _pairs(*layer.centres)]


def _pairs(*points: XY) -> list[tuple[float, float]]:
    return [(xy.real, xy.imag) for xy in points]
