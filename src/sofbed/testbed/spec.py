"""What a trial needs of a testbed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sofbed.topologies.network import Network, Pair


@dataclass(frozen=True)
class TestbedSpec:
    network: Network
    hosts: tuple[str, ...]  # the nodes that get one
    max_bandwidths: Mapping[Pair, float] = field(
        default_factory=dict
    )  # the most that each is set to
    congestion_control: str = "cubic"
    seed: str = ""  # of random loss
    captures: Mapping[tuple[str, str], Path] = field(default_factory=dict)  # pcap files, by link
    domains: Mapping[str, str] = field(default_factory=dict)  # by node, if each has a controller
    used_switches: frozenset[str] | None = None  # the nodes that anything may pass. None is all
    # The rest matters only to a lab.
    toggled_links: frozenset[Pair] = frozenset()  # the links whose state is set
    needs_port_stats: bool = False  # whether ports are read for adaptation
    process_kinds: Mapping[str, frozenset[str]] = field(
        default_factory=dict
    )  # of each host's processes
    files: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)  # that each kind reads
