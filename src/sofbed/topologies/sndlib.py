"""SNDlib's native and XML formats. Only the pre-installed capacity is read, in Mbit/s."""

import re
from xml.etree.ElementTree import Element

from sofbed.topologies.draft import Draft
from sofbed.topologies.rows import at_line

_NODE = re.compile(r"([^\s(]+)\s*(?:\(\s*([^\s,]+)[\s,]+([^\s)]+)\s*\))?")
_LINK = re.compile(r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*(\S+).*")


def native(text: str) -> Draft:
    draft, section = Draft(), None
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.partition("#")[0].strip()
        with at_line(number):
            if not line or line == ")":
                section = None if line else section
            elif section is None and (heading := re.fullmatch(r"([A-Z_]+)\s*\(", line)):
                section = heading[1]
            elif section == "NODES":
                if not (node := _NODE.fullmatch(line)):
                    raise ValueError("expected a node, like: Berlin ( 13.39 52.52 )")
                draft.add_node(node[1], "", node[2], node[3])
            elif section == "LINKS":
                if not (link := _LINK.fullmatch(line)):
                    raise ValueError("expected a link, like: L1 ( Berlin Kiel ) 0 0 0 0 ( )")
                draft.add_link(link[1], link[2], capacity=_capacity(link[3]))
    if section in {"NODES", "LINKS"} or not draft.links:
        raise ValueError("it ends before its NODES and LINKS sections do")
    return draft


def xml(root: Element) -> Draft:
    draft = Draft()

    def text(element: Element, path: str) -> str | None:
        found = element.findtext("/".join(f"{{*}}{step}" for step in path.split("/")))
        return found and found.strip()

    for node in root.iterfind("{*}networkStructure/{*}nodes/{*}node"):
        draft.add_node(node.get("id"), "", text(node, "coordinates/x"), text(node, "coordinates/y"))
    for link in root.iterfind("{*}networkStructure/{*}links/{*}link"):
        capacity = _capacity(text(link, "preInstalledModule/capacity") or "0")
        draft.add_link(text(link, "source"), text(link, "target"), capacity=capacity)
    return draft


def _capacity(number: str) -> str | None:
    """0 means that the link is still to be dimensioned."""
    return None if re.fullmatch(r"0+\.?0*", number) else f"{number}Mbps"
