"""Emulab's NS files. They are Tcl programs, so `ns.tcl` runs them and we read what they did."""

import json
import math
import re
import shutil
import subprocess
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from sofbed.errors import SofbedError
from sofbed.topologies.draft import Draft
from sofbed.topologies.emulab.request import IMAGE, Request
from sofbed.topologies.emulab.segments import Extras, Segment, drafted, fraction
from sofbed.topologies.rows import at_line

_DEADLINE_S, _MEMORY = 10, 1 << 30
_EXTRAS = "# sofbed"
_BITS = {"": 1, "b": 1, "bps": 1} | {
    prefix + unit: 1000**power
    for prefix, power in (("k", 1), ("K", 1), ("M", 2), ("G", 3))
    for unit in ("", "b", "bps")
}
_MILLISECONDS = {"": 1000, "s": 1000, "ms": 1, "ns": Decimal("0.001")}  # Emulab's "ns" is µs
_OF_NO_CONSEQUENCE = {"new", "run", "rtproto"}


def write(request: Request) -> str:
    lines = ["set ns [new Simulator]", "source tb_compat.tcl", ""]

    def extras(label: str, own: Extras) -> list[str]:
        return [f"{_EXTRAS} {label} {json.dumps(own)}"] * bool(own)

    for label, own in request.nodes:
        lines += [*extras(label, own), f"set {label} [$ns node]"]
        lines.append(f"tb-set-node-os {_value(label)} {IMAGE}")
    lines.append("")
    for label, a, b, (kbps, delay_ms, loss), own in request.wires:
        rate = "*" if not kbps else f"{kbps:.0f}kb" if kbps % 1000 else f"{kbps / 1000:.0f}Mb"
        link = f"duplex-link {_value(a)} {_value(b)} {rate} {delay_ms:.0f}ms DropTail"
        lines += [*extras(label, own), f"set {label} [$ns {link}]"]
        lines += [f"tb-set-link-loss ${label} {Decimal(repr(loss)):f}"] * bool(loss)
    return "\n".join([*lines, "", "$ns run", ""])


def _value(label: str) -> str:
    return f"${{{label}}}" if "-" in label else f"${label}"


def read(text: str) -> Draft:
    scene = _Scene()
    for line, verb, *words in _commands(text):
        with at_line(int(line)):
            if verb == "error":
                raise ValueError(scene.named(" ".join(words).partition("\n")[0][:200]))
            if verb == "name" and len(words) == 2:
                scene.name(*words)
            elif verb == "make" and len(words) > 1:
                scene.do(*words)
    extras = {}
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.fullmatch(rf"{_EXTRAS} (\S+) (\{{.*)", line):
            with at_line(number):
                extras[found[1]] = json.loads(found[2])
    for key, segment in scene.segments.items():
        segment.name = scene.label(key, "link")
        segment.extras = extras.get(segment.name, {})
    labels = {key: scene.label(key, "node") for key in scene.nodes}
    nodes = {key: (label, extras.get(label, {})) for key, label in labels.items()}
    draft = drafted(nodes, list(scene.segments.values()))
    draft.note("commands that say nothing of the network are left out", scene.ignored)
    return draft


def _commands(text: str) -> Iterator[list[str]]:
    if not (tclsh := shutil.which("tclsh") or shutil.which("tclsh8.6")):
        raise SofbedError("reading an NS file needs Tcl: sudo apt-get install tcl")
    command = [tclsh, str(Path(__file__).with_suffix(".tcl"))]
    limit = ["prlimit", f"--as={_MEMORY}", "--core=0"] * bool(shutil.which("prlimit"))
    try:
        done = subprocess.run(
            limit + command, input=text.encode(), capture_output=True, timeout=_DEADLINE_S
        )
    except subprocess.TimeoutExpired:
        raise ValueError("time limit exceeded") from None
    if done.returncode:
        raise ValueError("Tcl gave up on it. It may need more than 1 GB")
    for line in done.stdout.decode().split():
        yield [bytes.fromhex(word).decode(errors="replace") for word in line.split(",")]


class _Scene:
    """Objects are known by Tcl's words for them."""

    def __init__(self) -> None:
        self.nodes: dict[str, None] = {}
        self.segments: dict[str, Segment] = {}
        self.ignored: list[str] = []
        self._names: dict[str, str] = {}
        self._by_name: dict[str, str] = {}

    def name(self, key: str, variable: str) -> None:
        if key not in self._names:
            self._names[key] = name = re.sub("[(,]", "-", self.named(variable)).replace(")", "")
            self._by_name[name] = key

    def named(self, text: str) -> str:
        return re.sub(r"_o\d+_", lambda found: self._names.get(found[0], found[0]), text)

    def label(self, key: str, kind: str) -> str:
        return self._names.get(key, f"{kind}-{key.strip('_o')}")

    def do(self, key: str, command: str, *words: str) -> None:
        match command, words:
            case "node", _:
                self.nodes[key] = None
            case "duplex-link", (a, b, rate, delay, *_):
                self._join(key, [a, b], rate, delay)
            case "make-lan", (members, rate, delay, *_):
                self._join(key, members.split(), rate, delay)
            case "tb-set-link-loss" | "tb-set-lan-loss", (link, loss):
                own = self._segment(link)
                own.set_paths(own.members, own.members, loss=fraction(loss))
            case "tb-set-link-loss", (a, b, loss):
                ends = {self._node(a), self._node(b)}
                if not (found := [s for s in self.segments.values() if set(s.members) == ends]):
                    raise ValueError("no link joins these two")
                found[0].set_paths(found[0].members, found[0].members, loss=fraction(loss))
            case "tb-set-link-simplex-params", (link, source, *figures) if len(figures) == 3:
                own, node = self._segment(link), self._node(source)
                own.set_paths([node], [m for m in own.members if m != node], **_figures(*figures))
            case "tb-set-node-lan-params", (node, lan, *figures) if len(figures) == 3:
                member = [self._node(node)]
                self._segment(lan).set_legs(member, member, **_figures(*figures))
            case "tb-set-lan-simplex-params", (lan, node, *figures) if len(figures) == 6:
                self._segment(lan).set_legs([self._node(node)], [], **_figures(*figures[:3]))
                self._segment(lan).set_legs([], [self._node(node)], **_figures(*figures[3:]))
            case _, (node, lan, figure) if command in _SINGLE:
                name, parse = _SINGLE[command]
                member = [self._node(node)]
                self._segment(lan).set_legs(member, member, **{name: parse(figure)})
            case _ if re.search("link$|make-lan|-(loss|params|delay|bandwidth)$", command) and (
                not command.startswith("tb-set-ip")
            ):
                raise ValueError(f"`{command}` with {len(words)} arguments is not known")
            case _ if command not in _OF_NO_CONSEQUENCE:
                self.ignored.append(command)

    def _join(self, key: str, members: list[str], rate: str, delay: str) -> None:
        self.segments[key] = segment = Segment(key, [self._node(own) for own in members])
        segment.set_paths(segment.members, segment.members, **_figures(delay, rate, "0"))

    def _node(self, word: str) -> str:
        if (key := self._by_name.get(word, word)) not in self.nodes:
            raise ValueError(f'"{self.named(word)}" is not a node')
        return key

    def _segment(self, word: str) -> Segment:
        if (key := self._by_name.get(word, word)) not in self.segments:
            raise ValueError(f'"{self.named(word)}" is not a link or a LAN')
        return self.segments[key]


def _amount(text: str, factors: dict[str, Any], what: str) -> Decimal:
    match = re.fullmatch(r"\s*((?:\d{1,20}\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)\s*([A-Za-z]*)\s*", text)
    if not match or match[2] not in factors:
        raise ValueError(f'"{text}" is not {what}')
    return Decimal(Decimal(match[1]) * factors[match[2]])


def _kbps(text: str) -> int | None:
    if text in ("*", "~"):
        return None
    if (kbps := math.floor(_amount(text, _BITS, "a bandwidth, like 100Mb") / 1000)) < 1:
        raise ValueError(f'"{text}" is under 1 kbit/s. With no unit, it is in bit/s')
    return kbps


def _ms(text: str) -> int:
    return math.floor(_amount(text, _MILLISECONDS, "a delay, like 10ms"))


def _figures(delay: str, rate: str, loss: str) -> dict[str, Any]:
    return {"delay_ms": _ms(delay), "kbps": _kbps(rate), "loss": fraction(loss)}


_SINGLE: dict[str, Any] = {
    "tb-set-node-lan-delay": ("delay_ms", _ms),
    "tb-set-node-lan-bandwidth": ("kbps", _kbps),
    "tb-set-node-lan-loss": ("loss", fraction),
}
