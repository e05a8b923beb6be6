"""NetworkX graphs, and the formats that NetworkX reads for us: GraphML and GML."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import networkx as nx

from sofbed.textfile import read_text
from sofbed.topologies.draft import FIGURES, Draft

# What NetworkX raises at a broken file, beside its own error.
_BROKEN = nx.NetworkXError, AttributeError, LookupError, TypeError, RecursionError


def graphml(root: Element) -> Draft:
    for key in root.iterfind("{*}key"):
        if key.get("for", "all") == "all":  # NetworkX would pass over its default
            key.set("for", "edge")
    try:
        # A GraphML edge's key is only data, but NetworkX would let equal keys overwrite each other.
        graphs = list(_EveryEdge(force_multigraph=True)(string=tostring(root)))
    except _BROKEN as error:
        raise ValueError(f"not valid GraphML: {error}") from None
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs in GraphML's namespace, and must hold 1")
    return from_graph(graphs[0], labelled=True)


class _EveryEdge(nx.GraphMLReader):
    def add_edge(self, G: Any, edge_element: Any, graphml_keys: Any) -> None:
        for end in map(edge_element.get, ("source", "target")):
            if end not in G:
                raise ValueError(f'a link ends at "{end}", which is not among the nodes')
        edge_element.set("id", f"edge {id(edge_element)}")
        super().add_edge(G, edge_element, graphml_keys)


def gml(path: Path) -> Draft:
    # The Topology Zoo's files have parallel links without saying so, which NetworkX refuses.
    text = re.sub(r"(?m)^[ \t]*multigraph[ \t]+[01]", "", read_text(path, "latin-1"))
    text = re.sub(r"(?m)(^|\s)graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    # It would also read 2e+06 as 2, followed by a key "e".
    text = re.sub(
        r'("[^"]*")|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d)', lambda m: m[1] or f"{m[2]}.0", text
    )
    try:
        graph = nx.parse_gml(text, label=None)  # type: ignore[call-overload]
    except _BROKEN as error:
        raise ValueError(f"not valid GML: {str(error).splitlines()[0]}") from None
    return from_graph(graph, labelled=True)


def from_graph(graph: Any, labelled: bool = False) -> Draft:
    """Nodes are named by their keys, or if `labelled`, by their labels where they have them."""
    draft, unitless = Draft(), Counter[str]()
    for node, given in graph.nodes(data=True):
        data = _lowered(graph.graph.get("node_default", {}) | given)
        label = data.get("label", data.get("name", "")) if labelled else ""
        draft.add_node(node, label, *_position(data))
        if str(data.get("data_centre", data.get("data_center"))).lower() in {"1", "true", "yes"}:
            draft.data_centres.append(node)
    # In one order, so that a network gives the same plans in either format.
    order = {node: index for index, node in enumerate(graph)}
    for a, b, given in sorted(graph.edges(data=True), key=lambda e: (order[e[0]], order[e[1]])):
        data = _lowered(graph.graph.get("edge_default", {}) | given)
        figures = {key: data[key] for key in FIGURES if data.get(key) not in (None, "")}
        for key, value in list(figures.items()):
            if key != "cost" and re.fullmatch(r"\s*[-+.\deE]+\s*", str(value)) and float(value):
                unitless[key] += 1
                del figures[key]
        figures.setdefault("cost", data.get("weight"))
        if data.get("linkspeedraw"):
            figures.setdefault("capacity", f"{data['linkspeedraw']}bps")
        draft.add_link(a, b, **figures)
    draft.notes += [
        f'links whose "{key}" is left out, because it is a number with no unit: {count}'
        for key, count in unitless.items()
    ]
    return draft


def _lowered(data: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in data.items()}


def _position(data: dict[str, Any]) -> tuple[Any, Any]:
    for x, y in ("longitude", "latitude"), ("lon", "lat"), ("x", "y"):
        if x in data and y in data:
            return data[x], data[y]
    point = data.get("pos", ())
    if not isinstance(point, str) and hasattr(point, "__len__") and len(point) == 2:
        return point[0], point[1]
    return None, None
