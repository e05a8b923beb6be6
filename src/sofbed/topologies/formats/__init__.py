"""The table of topology file formats, and the function that reads a file in any of them.

To add a format, write a reader that returns a `NetworkBuilder`, and add a row to `FORMATS`.
"""

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from sofbed.errors import InputError
from sofbed.textfile import local_tag, read_text, read_xml
from sofbed.topologies.builder import NetworkBuilder
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.formats import csv_table, inet, sndlib
from sofbed.topologies.network import Network
from sofbed.topologies.rows import LineError


class TopologyFile:
    """A file whose format is not known yet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.suffix = path.suffix.lower()
        self.text = read_text(path, legacy_encoding="latin-1")  # GML's standard encoding
        self.is_xml = self.text.lstrip().startswith("<")

    @cached_property
    def xml_root(self) -> Element:
        """Return the root element, parsing the file as XML on first use."""
        return read_xml(self.path)

    def has_xml_root(self, tag: str) -> bool:
        """Return whether the file is XML whose root element has this tag, in any namespace."""
        return self.is_xml and local_tag(self.xml_root) == tag

    def contains(self, pattern: str) -> bool:
        """Return whether a regular expression matches anywhere. "^" matches at every line."""
        return re.search(pattern, self.text, re.MULTILINE) is not None


class FileFormat(NamedTuple):
    """A topology file format: how to recognise a file, and how to read it."""

    name: str  # completes "read from a file, as ..."
    matches: Callable[[TopologyFile], bool]
    read: Callable[[TopologyFile], NetworkBuilder]  # raises `ValueError` or `LineError`


def _read_graphml(file: TopologyFile) -> NetworkBuilder:
    from sofbed.topologies.formats import graphml  # NetworkX is slow to import

    return graphml.read(file.xml_root)


def _read_gml(file: TopologyFile) -> NetworkBuilder:
    from sofbed.topologies.formats import gml  # NetworkX is slow to import

    return gml.read(file.text)


# The first format that matches is used. Most are recognised by content, because several formats
# share the suffixes .txt and .xml.
FORMATS = (
    FileFormat(
        name="CSV",
        matches=lambda file: file.suffix in {".csv", ".tsv"},
        # The file is decoded again, to refuse a legacy code page and not guess that it is Latin-1.
        read=lambda file: csv_table.read(read_text(file.path)),
    ),
    FileFormat(
        name="an RSpec",
        matches=lambda file: file.has_xml_root("rspec"),
        read=lambda file: rspec.read(file.xml_root),
    ),
    FileFormat(
        name="SNDlib XML",
        matches=lambda file: file.has_xml_root("network"),
        read=lambda file: sndlib.read_xml(file.xml_root),
    ),
    FileFormat(name="GraphML", matches=lambda file: file.is_xml, read=_read_graphml),
    FileFormat(
        name="an NS file",
        matches=lambda file: file.suffix == ".ns" or file.contains(r"\[\s*new\s+Simulator\s*\]"),
        read=lambda file: ns.read(file.text),
    ),
    FileFormat(
        name="GML",
        matches=lambda file: file.suffix == ".gml" or file.contains(r"^[ \t]*graph\s*\["),
        read=_read_gml,
    ),
    FileFormat(
        name="SNDlib native",
        matches=lambda file: file.contains(r"^[ \t]*NODES\s*\("),
        read=lambda file: sndlib.read_native(file.text),
    ),
    FileFormat(
        name="Inet",
        matches=lambda file: inet.has_header(file.text),
        read=lambda file: inet.read(file.text),
    ),
)


def read_network(path: Path) -> Network:
    """Return the network in a topology file, or raise `InputError` with the place and the cause."""
    try:
        format_name, builder = _detect_and_read(TopologyFile(path))
        return builder.network(about=f"read from a file, as {format_name}")
    except LineError as error:
        raise InputError(f"{path}:{error.line}: {error}") from None
    except (ValueError, ParseError) as error:
        raise InputError(f"{path}: {error}") from None


def _detect_and_read(file: TopologyFile) -> tuple[str, NetworkBuilder]:
    """Return the name of the file's format, and the file's nodes and links."""
    for file_format in FORMATS:
        if file_format.matches(file):
            return file_format.name, file_format.read(file)
    raise ValueError(
        "the content is not GraphML, GML, SNDlib, Inet, NS or RSpec. "
        "If it is a table of links, give it a name that ends in .csv"
    )
