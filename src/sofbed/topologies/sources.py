"""Finds a network by what users call it: a built-in's name, a TopoHub name, or a file's path."""

import hashlib
import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from xml.etree import ElementTree

from sofbed.errors import InputError, suggestion, warn_once
from sofbed.textfile import read_bytes, read_text, read_xml, resolve_path
from sofbed.topologies import builtin, generator, lines, sndlib
from sofbed.topologies.draft import Draft
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.network import Network
from sofbed.topologies.rows import LineError

BUILT_IN: dict[str, Callable[[], Network]] = {
    "testbed14": builtin.testbed14,
    "softlayer": builtin.softlayer,
    "cogent": builtin.cogent,
    "inet": generator.inet,
}
COLLECTIONS = {"zoo": ("topozoo", "the Topology Zoo"), "sndlib": ("sndlib", "SNDlib")}


@dataclass(frozen=True)
class TopologySource:
    reference: str  # a name, or an absolute path
    network: Network = field(repr=False)
    sha256: str | None = None  # of a file

    def tell_changes(self) -> None:
        for note in self.network.notes:
            warn_once(f"{Path(self.reference).name}: {note}")


def find(reference: str, folder: Path) -> TopologySource:
    collection, colon, _ = reference.partition(":")
    if reference in BUILT_IN or (colon and collection in {"inet", *COLLECTIONS}):
        return TopologySource(reference, _named(reference))
    path = resolve_path(folder, reference)
    if not os.path.isfile(path):  # noqa: PTH113 - Path's raises at a long name
        if path.suffix or "/" in reference:
            raise InputError(f"no file {path}")
        known = [*BUILT_IN, *(name for own in COLLECTIONS for name in names_in(own))]
        hint = suggestion(reference, known) or " `sofbed topology` lists them."
        raise InputError(f'no network or file "{reference}".{hint}')
    sha256 = hashlib.sha256(read_bytes(path)).hexdigest()
    return TopologySource(str(path), _file(path, sha256), sha256)


def names_in(collection: str) -> list[str]:
    folder = files("topohub") / "data" / COLLECTIONS[collection][0]
    found = (file.name for file in folder.iterdir() if file.name.endswith(".json"))
    return sorted(f"{collection}:{name.removesuffix('.json')}" for name in found)


@lru_cache(maxsize=8)
def _named(reference: str) -> Network:
    if reference in BUILT_IN:
        return BUILT_IN[reference]()
    collection, _, name = reference.partition(":")
    if collection == "inet":
        if not re.fullmatch(r"\d{1,9}(/\d{1,9}){0,3}", name):
            raise InputError(f"{reference}: write inet:NODES[/LINKS[/DATA_CENTRES[/SEED]]]")
        try:
            return generator.inet(*map(int, name.split("/")))
        except ValueError as error:
            raise InputError(f"{reference}: {error}") from None
    by_case = {known.lower(): known for known in names_in(collection)}
    if reference.lower() not in by_case:
        raise InputError(f'no network "{reference}".{suggestion(reference, by_case.values())}')
    folder, title = COLLECTIONS[collection]
    name = by_case[reference.lower()].partition(":")[2]
    # TopoHub's own `get` leaves the file open, and reads it in the locale's encoding.
    content = json.loads((files("topohub") / "data" / folder / f"{name}.json").read_bytes())
    draft = Draft()
    for node in content["nodes"]:
        draft.add_node(node["id"], node.get("name", ""), *node.get("pos", ()))
    for edge in content["edges"]:
        draft.add_link(edge["source"], edge["target"])
    return draft.network(f"from {title}, as TopoHub has it")


@lru_cache(maxsize=8)
def _file(path: Path, _sha256: str) -> Network:
    try:
        kind, draft = _parsed(path)
        return draft.network(f"read from a file, as {kind}")
    except (ValueError, ElementTree.ParseError) as error:
        line = f":{error.line}" if isinstance(error, LineError) else ""
        raise InputError(f"{path}{line}: {error}") from None


def _parsed(path: Path) -> tuple[str, Draft]:
    """By content, because several formats share the endings .txt and .xml."""
    suffix, text = path.suffix.lower(), read_text(path, "latin-1")
    if suffix in {".csv", ".tsv"}:
        return "CSV", lines.edge_list(read_text(path))
    if text.lstrip().startswith("<"):
        root = read_xml(path)
        if root.tag.rpartition("}")[2] == "rspec":
            return "an RSpec", rspec.read(root)
        if root.tag.rpartition("}")[2] == "network":
            return "SNDlib XML", sndlib.xml(root)
        from sofbed.topologies import graphs  # NetworkX is slow to import

        return "GraphML", graphs.graphml(root)
    if suffix == ".ns" or re.search(r"\[\s*new\s+Simulator\s*\]", text):
        return "an NS file", ns.read(text)
    if suffix == ".gml" or re.search(r"(?m)^[ \t]*graph\s*\[", text):
        from sofbed.topologies import graphs

        return "GML", graphs.gml(path)
    if re.search(r"(?m)^[ \t]*NODES\s*\(", text):
        return "SNDlib native", sndlib.native(text)
    if re.match(r"\s*\d+[ \t]+\d+[ \t]*\n", text):
        return "Inet", lines.inet(text)
    raise ValueError(
        "this is not GraphML, GML, SNDlib, Inet, NS or RSpec, and its name does not end in .csv"
    )
