"""The messages that controllers send to each other and to the launcher.

JSON turns a named tuple into a list, so the receiver builds the named tuple again. Nodes and
domains are given by their numbers.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from sofbed.forest.model import Arc, Vnf

VIRTUAL_SOURCE = -1  # the node that has a link to the end of each chain, at that chain's cost
NO_DOMAIN = -1  # the domain of the virtual source

WeightedLink = tuple[int, int, float]  # the two ends and the cost


class Announcement(NamedTuple):
    """What a controller tells all the others about its domain, in step 1."""

    portals: list[int]  # its border nodes, VMs and sources
    distances: list[WeightedLink]  # between portals
    vms: list[tuple[int, float]]  # each VM and its setup cost


class BorderLabel(NamedTuple):
    """A border node's nearest terminal, which is sent to its neighbours' domains in step 3."""

    node: int
    distance: float
    terminal: int


class Bridge(NamedTuple):
    """A link whose ends have different nearest terminals. It is sent to the leader in step 4."""

    terminal_a: int
    terminal_b: int
    cost: float  # of the whole path between the terminals
    ends: list[tuple[int, int]]  # each end of the link, and its domain


class TreeReport(NamedTuple):
    """A domain's part of the Steiner tree, which is sent to the leader in step 5."""

    nodes: list[int]
    links: list[WeightedLink]
    chains: list[tuple[float, int, Sequence[int]]]  # the fields of each `ServiceChain`
    destinations: list[int]
    chain_ratio: float


class PathRequest(NamedTuple):
    """The leader's request for the links between two portals, which will carry a stage."""

    start: int
    end: int
    stage: int


class StageLink(NamedTuple):
    """A link that carries a stage. A list of these answers a `PathRequest`."""

    a: int
    b: int
    cost: float
    stage: int


class Status(StrEnum):
    """The kind of a message from a controller to the launcher."""

    READY = "ready"
    HEARTBEAT = "heartbeat"
    DONE = "done"  # comes with a `ControllerResult`
    ERROR = "error"  # comes with a message for the user


class ControllerResult(NamedTuple):
    """What a controller sent while planning. The leader's result also has the forest."""

    rounds: int
    messages: int
    bytes: int
    vnfs: Sequence[Vnf] = ()
    links: Sequence[Arc] = ()
    notes: Sequence[str] = ()
