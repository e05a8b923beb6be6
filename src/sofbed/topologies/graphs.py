"""Convert a NetworkX graph: one that a user passes in, or one read from GraphML or GML."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx

from sofbed.topologies.builder import PARAMETER_PARSERS, NetworkBuilder

Attributes = dict[str, Any]  # of a node or an edge, with the names in lower case

# The errors that NetworkX raises when it parses an invalid file.
NETWORKX_PARSE_ERRORS = (nx.NetworkXError, AttributeError, LookupError, TypeError, RecursionError)

_COORDINATE_ATTRIBUTES = [("longitude", "latitude"), ("lon", "lat"), ("x", "y")]
_BARE_NUMBER = re.compile(r"\s*[-+.\deE]+\s*")


def from_graph(graph: "nx.Graph[Any]", use_labels: bool = False) -> NetworkBuilder:
    """Return the nodes and links of any kind of NetworkX graph.

    A node is named by its key. With `use_labels`, its attribute "label" or "name" is preferred.
    """
    builder = NetworkBuilder()
    _add_nodes(builder, graph, use_labels)
    _add_links(builder, graph)
    return builder


def _add_nodes(builder: NetworkBuilder, graph: "nx.Graph[Any]", use_labels: bool) -> None:
    for node, node_data in graph.nodes(data=True):
        attributes = _with_lower_case_names(graph.graph.get("node_default", {}) | node_data)
        label = attributes.get("label", attributes.get("name", "")) if use_labels else ""
        x, y = _coordinates(attributes)
        builder.add_node(node, label, x=x, y=y)
        data_centre_flag = attributes.get("data_centre", attributes.get("data_center"))
        if str(data_centre_flag).lower() in {"1", "true", "yes"}:
            builder.data_centres.append(node)


def _add_links(builder: NetworkBuilder, graph: "nx.Graph[Any]") -> None:
    node_order = {node: index for index, node in enumerate(graph)}

    def edge_order(edge: tuple[Hashable, Hashable, object]) -> tuple[int, int]:
        a, b, _ = edge
        return node_order[a], node_order[b]

    unitless_counts = Counter[str]()
    # The edges are sorted so that a network gives the same forests as GraphML and as GML.
    for a, b, edge_data in sorted(graph.edges(data=True), key=edge_order):
        attributes = _with_lower_case_names(graph.graph.get("edge_default", {}) | edge_data)
        parameters = {}
        for name in PARAMETER_PARSERS:
            value = attributes.get(name)
            if value in (None, ""):
                continue
            if name != "cost" and _needs_unit(value):
                unitless_counts[name] += 1
            else:
                parameters[name] = value
        parameters.setdefault("cost", attributes.get("weight"))
        if attributes.get("linkspeedraw"):  # the Topology Zoo's name for the capacity in bit/s
            parameters.setdefault("capacity", f"{attributes['linkspeedraw']}bps")
        builder.add_link(a, b, **parameters)
    for name, count in unitless_counts.items():
        builder.notes.append(
            f'links whose "{name}" is ignored, because it is a number with no unit: {count}'
        )


def _needs_unit(value: object) -> bool:
    """Return whether a value is a number other than 0 that has no unit."""
    text = str(value)
    if not _BARE_NUMBER.fullmatch(text):
        return False
    try:
        return float(text) != 0
    except ValueError:  # such as "1.2.3", for which the parameter's parser has a clearer error
        return False


def _with_lower_case_names(attributes: Mapping[Any, Any]) -> Attributes:
    return {str(name).lower(): value for name, value in attributes.items()}


def _coordinates(attributes: Attributes) -> tuple[object, object]:
    """Return a node's x and y, still unparsed, or two Nones if it has no position."""
    for x_name, y_name in _COORDINATE_ATTRIBUTES:
        if x_name in attributes and y_name in attributes:
            return attributes[x_name], attributes[y_name]
    position = attributes.get("pos", ())
    if not isinstance(position, str) and hasattr(position, "__len__") and len(position) == 2:
        return position[0], position[1]
    return None, None
