"""Read and write Emulab's NS files.

An NS file is a Tcl program, so it must be run to be read. `ns_interpreter` runs it and reports
the commands that it called. This module builds the network from those commands.
"""

import json
import math
import re
from collections.abc import Mapping
from decimal import Decimal

from sofbed.topologies.builder import NetworkBuilder
from sofbed.topologies.emulab.ns_interpreter import NsAssignment, NsCommand, NsFailure, run_ns_file
from sofbed.topologies.emulab.request import DISK_IMAGE, EmulabRequest, RequestedLink
from sofbed.topologies.emulab.segments import (
    EmulabNode,
    Extras,
    ParamChanges,
    Segment,
    parse_loss_fraction,
    to_builder,
)
from sofbed.topologies.rows import at_line

# The extras of a node or a link are in a comment, as in: # sofbed link0 {"cost": "7"}
_EXTRAS_PREFIX = "# sofbed"
_EXTRAS_LINE = re.compile(rf"{_EXTRAS_PREFIX} (?P<label>\S+) (?P<json>\{{.*)")

_OBJECT_ID = re.compile(r"_o\d+_")
_MAX_ERROR_CHARS = 200
# Commands that do not affect the network and are in nearly every file, so they get no warning.
_ROUTINE_COMMANDS = {"new", "run", "rtproto"}
# To ignore a command that matches this could lose a link or a link parameter.
_LINK_COMMAND = re.compile("link$|make-lan|-(loss|params|delay|bandwidth)$")

_QUANTITY = re.compile(
    r"\s*(?P<number>(?:\d{1,20}\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)\s*(?P<unit>[A-Za-z]*)\s*"
)
_BITS_PER_SECOND = {
    **dict.fromkeys(["", "b", "bps"], 1),
    **dict.fromkeys(["k", "kb", "kbps", "K", "Kb", "Kbps"], 10**3),
    **dict.fromkeys(["M", "Mb", "Mbps"], 10**6),
    **dict.fromkeys(["G", "Gb", "Gbps"], 10**9),
}
_MILLISECONDS: dict[str, int | Decimal] = {
    "": 1000,
    "s": 1000,
    "ms": 1,
    "ns": Decimal("0.001"),  # Emulab reads "ns" as microseconds
}


def write(request: EmulabRequest) -> str:
    """Return the text of an NS file that asks Emulab for these nodes and links."""
    lines = ["set ns [new Simulator]", "source tb_compat.tcl", ""]
    for node in request.nodes:
        lines += _extras_lines(node.label, node.extras)
        lines.append(f"set {node.label} [$ns node]")
        lines.append(f"tb-set-node-os {_variable(node.label)} {DISK_IMAGE}")
    lines.append("")
    for link in request.links:
        lines += _extras_lines(link.label, link.extras)
        lines += _link_lines(link)
    lines += ["", "$ns run", ""]
    return "\n".join(lines)


def _extras_lines(label: str, extras: Extras) -> list[str]:
    return [f"{_EXTRAS_PREFIX} {label} {json.dumps(extras)}"] if extras else []


def _link_lines(link: RequestedLink) -> list[str]:
    ends = f"{_variable(link.a)} {_variable(link.b)}"
    shaping = f"{_format_bandwidth(link.params.kbps)} {link.params.delay_ms:.0f}ms"
    lines = [f"set {link.label} [$ns duplex-link {ends} {shaping} DropTail]"]
    if link.params.loss:
        lines.append(f"tb-set-link-loss ${link.label} {Decimal(repr(link.params.loss)):f}")
    return lines


def _format_bandwidth(kbps: float | None) -> str:
    if not kbps:
        return "*"
    if kbps % 1000 == 0:
        return f"{kbps / 1000:.0f}Mb"
    return f"{kbps:.0f}kb"


def _variable(name: str) -> str:
    """Return the Tcl expression for a variable's value. A name with a hyphen needs braces."""
    return f"${{{name}}}" if "-" in name else f"${name}"


def read(text: str) -> NetworkBuilder:
    """Run an NS file in a safe Tcl interpreter, and return the nodes and links that it made."""
    topology = _NsTopology()
    for record in run_ns_file(text):
        with at_line(record.line):
            match record:
                case NsCommand():
                    topology.apply(record)
                case NsAssignment():
                    topology.name_object(record.object_id, record.variable)
                case NsFailure():
                    first_line, _, _ = record.message.partition("\n")
                    raise ValueError(topology.with_names(first_line[:_MAX_ERROR_CHARS]))

    extras_by_label = _read_extras(text)
    nodes = {}
    for node_id in topology.node_ids:
        label = topology.label(node_id, kind="node")
        nodes[node_id] = EmulabNode(label, extras_by_label.get(label, {}))
    for segment_id, segment in topology.segments.items():
        segment.name = topology.label(segment_id, kind="link")
        segment.extras = extras_by_label.get(segment.name, {})
    builder = to_builder(nodes, list(topology.segments.values()))
    builder.add_note("commands that do not describe the network are ignored", topology.ignored)
    return builder


def _read_extras(text: str) -> dict[str, Extras]:
    """Return the extras in the file's comments, by the label of their node or link."""
    extras_by_label = {}
    for line_number, line in enumerate(text.split("\n"), 1):
        match = _EXTRAS_LINE.fullmatch(line)
        if match:
            with at_line(line_number):
                extras_by_label[match["label"]] = json.loads(match["json"])
    return extras_by_label


class _NsTopology:
    """The nodes and segments that an NS file has made so far, by their object ids.

    As in Emulab, an object is named after the first variable that it is assigned to. A command
    may refer to an object by its id or by its name.
    """

    def __init__(self) -> None:
        self.node_ids: dict[str, None] = {}  # a set that keeps its order
        self.segments: dict[str, Segment] = {}
        self.ignored: list[str] = []  # names of commands
        self._names_by_id: dict[str, str] = {}
        self._ids_by_name: dict[str, str] = {}

    def name_object(self, object_id: str, variable: str) -> None:
        """Name an object after a variable, unless it has a name. "n(3)" gives the name "n-3"."""
        if object_id not in self._names_by_id:
            name = re.sub("[(,]", "-", self.with_names(variable)).replace(")", "")
            self._names_by_id[object_id] = name
            self._ids_by_name[name] = object_id

    def with_names(self, text: str) -> str:
        """Return the text with the ids of named objects replaced by their names."""
        return _OBJECT_ID.sub(lambda match: self._names_by_id.get(match[0], match[0]), text)

    def label(self, object_id: str, kind: str) -> str:
        """Return an object's name, or one such as "link-12" if it has none."""
        return self._names_by_id.get(object_id, f"{kind}-{object_id.strip('_o')}")

    def apply(self, command: NsCommand) -> None:
        """Change the topology as one of Emulab's commands does."""
        match command.name, command.arguments:
            case "node", _:
                self.node_ids[command.result_id] = None
            case "duplex-link", (a, b, bandwidth, delay, *_):
                self._add_segment(command.result_id, [a, b], bandwidth, delay)
            case "make-lan", (members, bandwidth, delay, *_):
                self._add_segment(command.result_id, members.split(), bandwidth, delay)
            case "tb-set-link-loss" | "tb-set-lan-loss", (link, loss):
                self._segment(link).set_all_paths({"loss": parse_loss_fraction(loss)})
            case "tb-set-link-loss", (a, b, loss):
                self._segment_between(a, b).set_all_paths({"loss": parse_loss_fraction(loss)})
            case "tb-set-link-simplex-params", (link, source, delay, bandwidth, loss):
                segment = self._segment(link)
                sender = self._node_id(source)
                receivers = [member for member in segment.members if member != sender]
                segment.set_paths(_parse_params(delay, bandwidth, loss), [sender], receivers)
            case "tb-set-node-lan-params", (node, lan, delay, bandwidth, loss):
                self._set_both_legs(node, lan, _parse_params(delay, bandwidth, loss))
            case "tb-set-node-lan-delay", (node, lan, delay):
                self._set_both_legs(node, lan, {"delay_ms": _parse_milliseconds(delay)})
            case "tb-set-node-lan-bandwidth", (node, lan, bandwidth):
                self._set_both_legs(node, lan, {"kbps": _parse_kbps(bandwidth)})
            case "tb-set-node-lan-loss", (node, lan, loss):
                self._set_both_legs(node, lan, {"loss": parse_loss_fraction(loss)})
            case "tb-set-lan-simplex-params", (lan, node, *values) if len(values) == 6:
                # The values are a delay, a bandwidth and a loss to the LAN, and then from it.
                segment = self._segment(lan)
                member = self._node_id(node)
                segment.set_legs(_parse_params(*values[:3]), senders=[member])
                segment.set_legs(_parse_params(*values[3:]), receivers=[member])
            case _:
                self._ignore(command)

    def _ignore(self, command: NsCommand) -> None:
        """Ignore a command that is not supported, unless it might change a link."""
        if _LINK_COMMAND.search(command.name) and not command.name.startswith("tb-set-ip"):
            raise ValueError(
                f"`{command.name}` with {len(command.arguments)} arguments is not supported"
            )
        if command.name not in _ROUTINE_COMMANDS:
            self.ignored.append(command.name)

    def _add_segment(self, segment_id: str, members: list[str], bandwidth: str, delay: str) -> None:
        # Its real name is known only later, when it is assigned to a variable.
        segment = Segment(name=segment_id, members=[self._node_id(member) for member in members])
        segment.set_all_paths(_parse_params(delay, bandwidth, loss="0"))
        self.segments[segment_id] = segment

    def _set_both_legs(self, node: str, lan: str, changes: ParamChanges) -> None:
        member = self._node_id(node)
        self._segment(lan).set_legs(changes, senders=[member], receivers=[member])

    def _node_id(self, name_or_id: str) -> str:
        object_id = self._ids_by_name.get(name_or_id, name_or_id)
        if object_id not in self.node_ids:
            raise ValueError(f'"{self.with_names(name_or_id)}" is not a node')
        return object_id

    def _segment(self, name_or_id: str) -> Segment:
        object_id = self._ids_by_name.get(name_or_id, name_or_id)
        if object_id not in self.segments:
            raise ValueError(f'"{self.with_names(name_or_id)}" is not a link or a LAN')
        return self.segments[object_id]

    def _segment_between(self, a: str, b: str) -> Segment:
        ends = {self._node_id(a), self._node_id(b)}
        for segment in self.segments.values():
            if set(segment.members) == ends:
                return segment
        raise ValueError(f'no link between "{self.with_names(a)}" and "{self.with_names(b)}"')


def _parse_params(delay: str, bandwidth: str, loss: str) -> ParamChanges:
    return ParamChanges(
        delay_ms=_parse_milliseconds(delay),
        kbps=_parse_kbps(bandwidth),
        loss=parse_loss_fraction(loss),
    )


def _parse_kbps(text: str) -> int | None:
    """Return a bandwidth in whole kbit/s, rounded down, or None for no limit."""
    if text in ("*", "~"):
        return None
    bits_per_second = _parse_quantity(text, _BITS_PER_SECOND, expected="a bandwidth, like 100Mb")
    kbps = math.floor(bits_per_second / 1000)
    if kbps < 1:
        raise ValueError(f'"{text}" is under 1 kbit/s. A bandwidth with no unit is in bit/s')
    return kbps


def _parse_milliseconds(text: str) -> int:
    """Return a delay in whole milliseconds, rounded down."""
    return math.floor(_parse_quantity(text, _MILLISECONDS, expected="a delay, like 10ms"))


def _parse_quantity(text: str, unit_factors: Mapping[str, int | Decimal], expected: str) -> Decimal:
    match = _QUANTITY.fullmatch(text)
    if not match or match["unit"] not in unit_factors:
        raise ValueError(f'"{text}" is not {expected}')
    return Decimal(match["number"]) * unit_factors[match["unit"]]
