"""All that a trial asks of a testbed."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from sofbed.cpu import CpuEvidence
from sofbed.testbed.flows import Rule


@dataclass(frozen=True)
class Traffic:
    """What one direction of one link carried, in Ethernet frames, and what it dropped."""

    bytes: int
    packets: int
    drops: int  # by the link's own bandwidth and loss settings


Counters = dict[tuple[str, str], Traffic]  # by (from, to)


@dataclass(frozen=True)
class PortStats:
    """The sending end of one direction of a link."""

    up: bool
    bytes: int
    drops: int  # by its queue; random loss is not among them
    queued: int  # bytes


@dataclass(frozen=True)
class TestbedStats:
    links: Counters
    series: list[tuple[float, Counters]]  # the same now and then, by seconds on the stream's clock
    trace_late_s: float  # the most that a step of a trace was
    stray_drops: dict[str, int]  # packets lost where no setting asked for it, by place
    cpu: CpuEvidence | None  # of software switches
    clock_offsets: dict[str, float] = field(default_factory=dict)  # of hosts' monotonic clocks
    other_ffmpeg: frozenset[str] = frozenset()  # the hosts whose version is not this machine's
    provenance: dict[str, Any] = field(default_factory=dict)
    switch_wait_s: float = 0.0  # of a packet at each switch, where it is known


class RemoteProcess(Protocol):
    """A running process."""

    def tell(self, line: str) -> None: ...

    def close(self) -> None:
        """Which ends it."""

    def cause_of_death(self) -> str: ...


class Host(Protocol):
    def start(
        self, arguments: Sequence[str], log: Path, on_line: Callable[[bytes | None], None]
    ) -> RemoteProcess:
        """Run Python with `arguments`. `on_line` gets each line of output, and None at the end."""

    def close(self) -> None: ...


class Testbed(Protocol):
    def install(self, rules: Sequence[Rule]) -> None:
        """Return once every switch is known to hold its rules."""

    def remove(self, rules: Sequence[Rule]) -> None:
        """Return once no switch holds them."""

    def ports(
        self, directions: Collection[tuple[str, str]]
    ) -> dict[tuple[str, str], PortStats]: ...

    def set_state(self, a: str, b: str, up: bool) -> None:
        """Pull a link's cable, or plug it in again."""

    def login(self, node: str) -> Host:
        """Open an SSH connection to a node's host."""

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        """Change both directions of a link, and keep what is queued on it."""

    def probe(self) -> None:
        """The first rules are installed. Return once packets are known to cross the links."""

    def start_measuring(self) -> None: ...

    def start_clock(self) -> None:
        """The stream starts now. Links begin to follow their traces."""

    def check(self) -> None:
        """Raise if a part of the testbed has died."""

    def stop_measuring(self) -> TestbedStats:
        """Stop measuring."""
