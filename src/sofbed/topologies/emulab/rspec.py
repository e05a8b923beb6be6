"""GENI's RSpec, version 3: requests, and the manifests that answer them."""

import json
from decimal import Decimal
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sofbed import units
from sofbed.topologies.draft import Draft
from sofbed.topologies.emulab.request import IMAGE, Request
from sofbed.topologies.emulab.segments import Extras, Segment, drafted, fraction

GENI = "http://www.geni.net/resources/rspec/3"
_EMULAB = "http://www.protogeni.net/resources/rspec/ext/emulab/1"
_OURS = "urn:sofbed:1"


def write(request: Request) -> str:
    spaces = {"xmlns": GENI, "xmlns:emulab": _EMULAB, "xmlns:sofbed": _OURS}
    root, nodes = Element("rspec", spaces, type="request"), {}

    def add_extras(parent: Element, extras: Extras) -> None:
        if extras:
            SubElement(parent, "sofbed:extras").text = json.dumps(extras)

    for label, extras in request.nodes:
        nodes[label] = node = SubElement(root, "node", client_id=label, exclusive="true")
        image = f"urn:publicid:IDN+emulab.net+image+emulab-ops//{IMAGE}"
        SubElement(SubElement(node, "sliver_type", name="raw-pc"), "disk_image", name=image)
        add_extras(node, extras)
    for label, a, b, (kbps, delay_ms, loss), extras in request.wires:
        link, ends = SubElement(root, "link", client_id=label), [f"{a}:{label}", f"{b}:{label}"]
        for owner, end in zip((a, b), ends, strict=True):
            SubElement(nodes[owner], "interface", client_id=end)
            SubElement(link, "interface_ref", client_id=end)
        figures = {"capacity": kbps, "latency": delay_ms, "packet_loss": loss}
        stated = {k: f"{Decimal(repr(v)).normalize():f}" for k, v in figures.items() if v}
        for source, sink in (ends, ends[::-1]) if stated else ():
            SubElement(link, "property", {"source_id": source, "dest_id": sink, **stated})
        # The nodes are switches, so frames bear addresses that are not theirs.
        SubElement(link, "emulab:link_attribute", key="nomac_learning", value="yep")
        add_extras(link, extras)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def read(root: Element) -> Draft:
    nodes = {key: (key, _extras(node)) for key, node in nodes_of(root).items()}
    return drafted(nodes, [segment for segment, _ in segments_of(root)])


def children(parent: Element, path: str) -> list[Element]:
    """An extension may use the same names for other things."""
    return parent.findall(path, {"": GENI})


def nodes_of(root: Element) -> dict[str, Element]:
    if root.tag != f"{{{GENI}}}rspec":
        raise ValueError(f"this is not an RSpec of version 3, whose namespace is {GENI}")
    nodes: dict[str, Element] = {}
    for node in children(root, "node"):
        if nodes.setdefault(key := _identity(node), node) is not node:
            raise ValueError(f'the node "{key}" is listed twice')
    return nodes


def segments_of(root: Element) -> list[tuple[Segment, list[Element]]]:
    """Each with its members' interfaces."""
    owners, interfaces, found = {}, {}, []
    for key, node in nodes_of(root).items():
        for interface in children(node, "interface"):
            if (name := _identity(interface)) in owners:
                raise ValueError(f'the interface "{name}" is listed twice')
            owners[name], interfaces[name] = key, interface
    for link in children(root, "link"):
        name, ends = _identity(link), [_identity(own) for own in children(link, "interface_ref")]
        try:
            if strange := [end for end in ends if end not in owners]:
                raise ValueError(f'no node has the interface "{strange[0]}"')
            segment = Segment(name, [owners[end] for end in ends], _extras(link))
            for direction in children(link, "property"):
                _apply(direction, segment, {end: owners[end] for end in ends})
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        found.append((segment, [interfaces[end] for end in ends]))
    return found


def _apply(direction: Element, segment: Segment, owners: dict[str, str]) -> None:
    figures: dict[str, Any] = {}
    if (capacity := direction.get("capacity")) not in (None, "*", "~"):
        figures["kbps"] = units.bounded(units.parse_number, "{:g} kbit/s".format, 1)(capacity)
    if latency := direction.get("latency"):
        figures["delay_ms"] = units.bounded(units.parse_number, "{:g} ms".format)(latency)
    if loss := direction.get("packet_loss"):
        figures["loss"] = fraction(loss)
    ends = direction.get("source_id", ""), direction.get("dest_id", "")
    members = [owners[end] for end in ends if end in owners]
    if len(members) == 2:
        segment.set_paths(members[:1], members[1:], **figures)
    elif members and segment.name in ends:  # a member's own leg of a LAN
        segment.set_legs(members, members, **figures)
    elif figures:
        raise ValueError("a property is from {} to {}, which are not its ends".format(*ends))


def _identity(element: Element) -> str:
    if not (identity := element.get("client_id")):
        raise ValueError(f"a {element.tag.rpartition('}')[2]} has no client_id")
    return identity


def _extras(element: Element) -> Any:
    return json.loads(element.findtext(f"{{{_OURS}}}extras") or "{}")
