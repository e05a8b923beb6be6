"""Read SNDlib's native and XML formats.

Of a link's parameters, only the pre-installed capacity is read. It is taken to be in Mbit/s.
"""

import re
from xml.etree.ElementTree import Element

from sofbed.topologies.builder import NetworkBuilder
from sofbed.topologies.rows import at_line

# NODES (
_SECTION_START = re.compile(r"(?P<name>[A-Z_]+)\s*\(")
# Berlin ( 13.39 52.52 )
_NODE = re.compile(r"(?P<id>[^\s(]+)\s*(?:\(\s*(?P<x>[^\s,]+)[\s,]+(?P<y>[^\s)]+)\s*\))?")
# L1 ( Berlin Kiel ) 155.00 0.00 0.00 0.00 ( )
_LINK = re.compile(r"[^\s(]+\s*\(\s*(?P<a>\S+)\s+(?P<b>[^\s)]+)\s*\)\s*(?P<capacity>\S+).*")
_ZERO = re.compile(r"0+\.?0*")


def read_native(text: str) -> NetworkBuilder:
    """Return the nodes and links of a file in the native format. Other sections are skipped."""
    builder = NetworkBuilder()
    section = None
    for line_number, line_with_comment in enumerate(text.splitlines(), 1):
        line, _, _comment = line_with_comment.partition("#")
        line = line.strip()
        if not line:
            continue
        with at_line(line_number):
            if line == ")":
                section = None
            elif section is None:
                section_start = _SECTION_START.fullmatch(line)
                section = section_start["name"] if section_start else None
            elif section == "NODES":
                _add_native_node(builder, line)
            elif section == "LINKS":
                _add_native_link(builder, line)
    if section in {"NODES", "LINKS"} or not builder.links:
        raise ValueError("the file ends before its NODES and LINKS sections are complete")
    return builder


def _add_native_node(builder: NetworkBuilder, line: str) -> None:
    node = _NODE.fullmatch(line)
    if not node:
        raise ValueError("expected a node, like: Berlin ( 13.39 52.52 )")
    builder.add_node(node["id"], x=node["x"], y=node["y"])


def _add_native_link(builder: NetworkBuilder, line: str) -> None:
    link = _LINK.fullmatch(line)
    if not link:
        raise ValueError("expected a link, like: L1 ( Berlin Kiel ) 0 0 0 0 ( )")
    builder.add_link(link["a"], link["b"], capacity=_capacity_with_unit(link["capacity"]))


def read_xml(root: Element) -> NetworkBuilder:
    """Return the nodes and links of a document in SNDlib's XML format."""
    builder = NetworkBuilder()
    for node in root.iterfind("{*}networkStructure/{*}nodes/{*}node"):
        builder.add_node(
            node.get("id"),
            x=_text_at(node, "{*}coordinates/{*}x"),
            y=_text_at(node, "{*}coordinates/{*}y"),
        )
    for link in root.iterfind("{*}networkStructure/{*}links/{*}link"):
        capacity = _text_at(link, "{*}preInstalledModule/{*}capacity") or "0"
        builder.add_link(
            _text_at(link, "{*}source"),
            _text_at(link, "{*}target"),
            capacity=_capacity_with_unit(capacity),
        )
    return builder


def _text_at(element: Element, path: str) -> str | None:
    text = element.findtext(path)
    return None if text is None else text.strip()


def _capacity_with_unit(number: str) -> str | None:
    """Return a capacity in Mbit/s, or None for 0, which means that it is still to be planned."""
    return None if _ZERO.fullmatch(number) else f"{number}Mbps"
