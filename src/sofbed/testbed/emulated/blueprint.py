"""What an emulated testbed is built from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sofbed.topologies.network import Network, Pair


@dataclass(frozen=True)
class Blueprint:
    network: Network
    hosts: tuple[str, ...]  # the nodes that get one
    changing: frozenset[Pair] = frozenset()  # the links whose bandwidth will be set later
    congestion_control: str = "cubic"
    seed: str = ""  # of random loss
    captures: Mapping[tuple[str, str], Path] = field(default_factory=dict)  # pcap files, by link
    domains: Mapping[str, str] = field(default_factory=dict)  # by node, if each has a controller
