"""All that a trial asks of a testbed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from sofbed.cpu import CpuEvidence
from sofbed.testbed.rules import Rule

if TYPE_CHECKING:
    from sofbed.testbed.ssh import Host


@dataclass(frozen=True)
class Traffic:
    """What one direction of one link carried, in Ethernet frames, and what it dropped."""

    bytes: int
    packets: int
    drops: int  # by the link's own bandwidth and loss settings


Counters = dict[tuple[str, str], Traffic]  # by (from, to)


@dataclass(frozen=True)
class Port:
    """The sending end of one direction of a link."""

    up: bool
    bytes: int
    drops: int  # by its queue; random loss is not among them
    queued: int  # bytes


@dataclass(frozen=True)
class Readings:
    links: Counters
    series: list[tuple[float, Counters]]  # the same now and then, by seconds on the stream's clock
    trace_late_s: float  # the most that a step of a trace was
    stray_drops: dict[str, int]  # packets lost where no setting asked for it, by place
    cpu: CpuEvidence | None  # of software switches


class Testbed(Protocol):
    def install(self, rules: Sequence[Rule]) -> None:
        """Return once every switch is known to hold its rules."""

    def remove(self, rules: Sequence[Rule]) -> None:
        """Return once no switch holds them."""

    def ports(self, directions: Collection[tuple[str, str]]) -> dict[tuple[str, str], Port]: ...

    def set_state(self, a: str, b: str, up: bool) -> None:
        """Pull a link's cable, or plug it in again."""

    def login(self, node: str) -> "Host":
        """Open an SSH connection to a node's host."""

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        """Change both directions of a link, and keep what is queued on it."""

    def start_measuring(self) -> None: ...

    def start_clock(self) -> None:
        """The stream starts now. Links begin to follow their traces."""

    def check(self) -> None:
        """Raise if a part of the testbed has died."""

    def readings(self) -> Readings:
        """Stop measuring."""
