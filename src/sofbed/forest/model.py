"""The planning problem and its solution, the forest, as plain data.

The stream passes through a chain of VNFs. Stage 0 of the stream leaves a source, and stage k
leaves the chain's k-th VNF. Every destination needs the last stage.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

LinkEnds = tuple[str, str]


@dataclass(frozen=True)
class Problem:
    """A network with costs, and the sources, VMs and destinations of one multicast stream."""

    nodes: tuple[str, ...]
    links: Mapping[LinkEnds, float]  # the cost of each undirected link, listed once
    vms: Mapping[str, float]  # the setup cost of each node that can run one VNF
    sources: tuple[str, ...]
    destinations: tuple[str, ...]
    chain_length: int
    # Algorithms never see these two: `node_splitting` turns them into nodes and links first.
    source_costs: Mapping[str, float] = field(default_factory=dict)
    slots: Mapping[str, int] = field(default_factory=dict)  # how many VNFs a VM can run, if not 1
    # The domain of each node. Only sofda-distributed uses it.
    domains: Mapping[str, str] = field(default_factory=dict)

    def link_cost(self, a: str, b: str) -> float:
        """Return the cost of the link between two nodes, which may be given in either order."""
        return self.links[a, b] if (a, b) in self.links else self.links[b, a]


class Vnf(NamedTuple):
    """A VNF placed on a VM, where it turns stage `stage - 1` into stage `stage`."""

    vm: str
    stage: int


class Arc(NamedTuple):
    """One stage of the stream crossing one link, from `tail` to `head`."""

    tail: str
    head: str
    stage: int


class NodeStage(NamedTuple):
    """One stage of the stream, present at one node."""

    node: str
    stage: int


class ProtocolStats(NamedTuple):
    """The time and messages that distributed planning took, once its controllers had started.

    The field names are keys of a plan's JSON and columns of `plans.csv`.
    """

    seconds: float
    domains: int
    rounds: int
    messages: int
    bytes: int


Effort = ProtocolStats  # its name in version 0.1, which plans pickled by that version refer to


@dataclass(frozen=True)
class Forest:
    """A solution to a `Problem`: where the VNFs run, and which links carry each stage."""

    vnfs: tuple[Vnf, ...]
    links: tuple[Arc, ...]
    notes: tuple[str, ...] = ()  # messages from the algorithm to the user
    lower_bound: float | None = None  # no forest for the same problem costs less
    # Users' programs read and pass this field, so it keeps its name. See `protocol_stats`.
    effort: ProtocolStats | None = field(default=None, compare=False, kw_only=True)

    @property
    def protocol_stats(self) -> ProtocolStats | None:
        """Return what distributed planning took, or None if one controller planned the forest."""
        return self.effort

    def sources(self, problem: Problem) -> list[str]:
        """Return the sources that this forest uses. The forest must be valid."""
        first_stage = [arc for arc in self.links if arc.stage == 0]
        consumers = {arc.tail for arc in first_stage}
        consumers.update(vnf.vm for vnf in self.vnfs if vnf.stage == 1)
        if problem.chain_length == 0:
            consumers.update(problem.destinations)
        origins = consumers - {arc.head for arc in first_stage}
        return [source for source in problem.sources if source in origins]

    def cost(self, problem: Problem) -> float:
        """Return the cost of each source and VNF in use, and of each link once per stage on it."""
        costs = [problem.vms[vnf.vm] for vnf in self.vnfs]
        costs += [problem.source_costs.get(source, 0.0) for source in self.sources(problem)]
        costs += [problem.link_cost(arc.tail, arc.head) for arc in self.links]
        return math.fsum(costs)

    def route(self, destination: str) -> list[Arc]:
        """Return the arcs from a source to `destination`, in order. The forest must be valid."""
        incoming = {(arc.head, arc.stage): arc for arc in self.links}
        last_stage = max((vnf.stage for vnf in self.vnfs), default=0)
        node = destination
        backwards = []
        for stage in range(last_stage, -1, -1):
            while (node, stage) in incoming:
                arc = incoming[node, stage]
                backwards.append(arc)
                node = arc.tail
        return backwards[::-1]
