"""What a trial needs of a testbed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sofbed.topologies.network import Network, Pair


@dataclass(frozen=True)
class Blueprint:
    network: Network
    hosts: tuple[str, ...]  # the nodes that get one
    changing: Mapping[Pair, float] = field(default_factory=dict)  # the most that each is set to
    congestion_control: str = "cubic"
    seed: str = ""  # of random loss
    captures: Mapping[tuple[str, str], Path] = field(default_factory=dict)  # pcap files, by link
    domains: Mapping[str, str] = field(default_factory=dict)  # by node, if each has a controller
    crossed: frozenset[str] | None = None  # the nodes that anything may pass. None is all
    # The rest matters only to a lab.
    unplugged: frozenset[Pair] = frozenset()  # the links whose state is set
    watched: bool = False  # whether ports are read for adaptation
    kinds: Mapping[str, frozenset[str]] = field(default_factory=dict)  # of each host's processes
    files: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)  # that each kind reads
