"""What an emulated testbed is built from."""

from dataclasses import dataclass

from sofbed.topologies.network import Network, Pair


@dataclass(frozen=True)
class Blueprint:
    network: Network
    hosts: tuple[str, ...]  # the nodes that get one
    changing: frozenset[Pair] = frozenset()  # the links whose bandwidth will be set later
    congestion_control: str = "cubic"
    seed: str = ""  # of random loss
