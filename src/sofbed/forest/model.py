"""The problem and the forest, as plain data.

Stage 0 of the stream leaves a source, and stage k leaves the chain's k-th VNF.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Problem:
    nodes: tuple[str, ...]
    links: Mapping[tuple[str, str], float]  # the cost of each undirected link, listed once
    vms: Mapping[str, float]  # the setup cost of each node that can run one VNF
    sources: tuple[str, ...]
    destinations: tuple[str, ...]
    chain_length: int
    # Algorithms never see these two: `replication` turns them into nodes and links first.
    source_costs: Mapping[str, float] = field(default_factory=dict)
    slots: Mapping[str, int] = field(default_factory=dict)  # of the VMs that can run several VNFs
    domains: Mapping[str, str] = field(default_factory=dict)  # by node, for sofda-distributed

    def link_cost(self, a: str, b: str) -> float:
        return self.links[a, b] if (a, b) in self.links else self.links[b, a]


class Vnf(NamedTuple):
    """The VM `vm` turns stage `stage - 1` into stage `stage`."""

    vm: str
    stage: int


class Arc(NamedTuple):
    """One stage crossing one link."""

    tail: str
    head: str
    stage: int


class Effort(NamedTuple):
    """What planning took among several controllers, once they had started."""

    seconds: float
    domains: int
    rounds: int
    messages: int
    bytes: int


@dataclass(frozen=True)
class Forest:
    vnfs: tuple[Vnf, ...]
    links: tuple[Arc, ...]
    notes: tuple[str, ...] = ()  # what the algorithm wants its user to know
    lower_bound: float | None = None  # no forest costs less
    protocol_stats: Effort | None = field(default=None, compare=False, kw_only=True)

    def sources(self, problem: Problem) -> list[str]:
        """Those that a valid forest uses."""
        wanted = {arc.tail for arc in self.links if not arc.stage}
        wanted |= {vnf.vm for vnf in self.vnfs if vnf.stage == 1}
        wanted |= set() if problem.chain_length else set(problem.destinations)
        wanted -= {arc.head for arc in self.links if not arc.stage}
        return [source for source in problem.sources if source in wanted]

    def cost(self, problem: Problem) -> float:
        """Each source and VNF, and each link once for every stage that it carries."""
        setup = [problem.vms[vnf.vm] for vnf in self.vnfs]
        setup += [problem.source_costs.get(source, 0.0) for source in self.sources(problem)]
        return math.fsum(setup + [problem.link_cost(arc.tail, arc.head) for arc in self.links])

    def route(self, destination: str) -> list[Arc]:
        """The arcs that a valid forest's stream crosses, from its source to `destination`."""
        arriving = {(arc.head, arc.stage): arc for arc in self.links}
        node, route = destination, []
        for stage in range(max((vnf.stage for vnf in self.vnfs), default=0), -1, -1):
            while arc := arriving.get((node, stage)):
                route.append(arc)
                node = arc.tail
        return route[::-1]
