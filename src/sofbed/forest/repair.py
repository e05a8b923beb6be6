"""A forest under repair. Pieces may be cut off it, and are fed again by the cheapest walk."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import Graph, Ints, path_back
from sofbed.forest.model import Arc, Forest, Problem, Vnf
from sofbed.forest.strolls import cheapest_chains

Spot = tuple[str, int]  # a node, and a stage that it has
Feeds = dict[Spot, Spot | None]  # where each comes from; None at a source


class NoWalkError(Exception):
    pass


def feeds_of(problem: Problem, forest: Forest) -> Feeds:
    feeds: Feeds = {(source, 0): None for source in forest.sources(problem)}
    feeds |= {(vm, stage): (vm, stage - 1) for vm, stage in forest.vnfs}
    return feeds | {(head, stage): (tail, stage) for tail, head, stage in forest.links}


def upstream(feeds: Feeds, spot: Spot) -> Iterator[Spot]:
    """The spot and those before it, back to a source or to where its piece was cut off."""
    here: Spot | None = spot
    while here:
        yield here
        here = feeds.get(here)


def forest_of(problem: Problem, feeds: Feeds) -> Forest:
    """Without what no destination needs."""
    steps = [(b, a) for b, a in _leading_to(feeds, _viewers(problem)).items() if a]
    steps.sort(key=lambda step: step[0][1])
    return Forest(
        tuple(Vnf(*here) for here, before in steps if here[1] != before[1]),
        tuple(Arc(before[0], *here) for here, before in steps if here[1] == before[1]),
    )


def _viewers(problem: Problem) -> list[Spot]:
    return [(node, problem.chain_length) for node in problem.destinations]


def _leading_to(feeds: Feeds, ends: Iterable[Spot]) -> Feeds:
    kept: Feeds = {}
    for end in ends:
        kept |= {spot: feeds[spot] for spot in [*upstream(feeds, end)][::-1] if spot in feeds}
    return kept


class Mending:
    """`graph` is the problem's, with the prices to go by. So are `setups` the VMs'."""

    def __init__(
        self, problem: Problem, graph: Graph, number: dict[str, int], setups: dict[str, float]
    ) -> None:
        self._problem, self._graph, self._number, self._setups = problem, graph, number, setups

    def reconnected(self, feeds: Feeds, new_vnfs: int) -> Forest:
        """Feed each piece that is cut off at its first fork, VNF or viewer, and keep the rest."""
        viewers = _viewers(self._problem)
        vnfs = [here for here, before in feeds.items() if before and before[1] != here[1]]
        feeds = _leading_to(feeds, [*viewers, *vnfs])
        onward = defaultdict(list)
        for here, before in feeds.items():
            onward[before].append(here)
        tops = []
        for spot in [own for own in dict.fromkeys([*onward, *viewers]) if own and own not in feeds]:
            while spot not in viewers and [k for _, k in onward[spot]] == [spot[1]]:
                del feeds[spot := onward[spot][0]]
            tops.append(spot)
        for spot in sorted(tops, key=lambda spot: spot[1]):
            self._feed(feeds, spot, new_vnfs)
        return forest_of(self._problem, feeds)

    def rejoined(self, feeds: Feeds) -> Forest:
        """Drop all that is cut off, and let each viewer that lacks the stream join afresh."""
        viewers, fed = _viewers(self._problem), _fed(feeds)
        feeds = _leading_to(feeds, [viewer for viewer in viewers if viewer in fed])
        for viewer in viewers:
            if viewer not in feeds:
                self._feed(feeds, viewer, self._problem.chain_length)
        return forest_of(self._problem, feeds)

    def _feed(self, feeds: Feeds, spot: Spot, new_vnfs: int) -> None:
        fed = _fed(feeds)
        if spot in fed:
            return
        walk = self._walk_back(feeds, fed, spot, new_vnfs)
        for here, before in pairwise([*walk, None]):
            if here is None or here in fed:
                return
            feeds[here] = before

    def _walk_back(
        self, feeds: Feeds, fed: dict[Spot, None], spot: Spot, new_vnfs: int
    ) -> list[Spot]:
        """The cheapest walk that brings the spot its stage, with at most `new_vnfs` on the way."""
        (node, stage), number, names = spot, self._number, self._problem.nodes
        [to_node], [towards] = dijkstra(
            self._graph.matrix, indices=[number[node]], return_predecessors=True
        )
        holders = self._holders(fed, stage)
        best, start = min(
            ((to_node[at] + cost, at) for at, cost in holders.items()), default=(math.inf, -1)
        )
        legs = [_nodes_back(towards, start)[::-1]] if best < math.inf else []
        running = Counter(a[0] for a, b in feeds.items() if b and a[1] != b[1])
        for count in range(1, min(new_vnfs, stage) + 1):
            vms = [
                vm
                for vm, setup in self._setups.items()
                if setup + to_node[number[vm]] < best
                for _ in range(min(count, self._problem.slots.get(vm, 1) - running[vm]))
            ]
            if len(vms) < count or not (holders := self._holders(fed, stage - count)):
                continue
            at, setups = np.array([number[vm] for vm in vms]), [self._setups[vm] for vm in vms]
            rooted = self._graph.with_root(holders).matrix
            [entry], [entering] = dijkstra(
                rooted, indices=[self._graph.size], return_predecessors=True, limit=best
            )
            rows, between = np.empty((0, 0)), np.empty((0, 0), np.int32)
            if count > 1:
                rows, between = dijkstra(
                    self._graph.matrix, indices=at, return_predecessors=True, limit=best
                )
                rows = rows[:, at]
            chains = cheapest_chains(entry[at], rows, np.array(setups), count).chains
            for last, chain in chains.items():
                if (cost := chain.cost + to_node[at[last]]) < best:
                    best, legs = cost, [_nodes_back(towards, at[last])[::-1]]
                    legs += [_nodes_back(between[a], at[b]) for b, a in pairwise(chain.vms[::-1])]
                    legs.append(_nodes_back(entering, at[chain.vms[0]])[:-1])
        if not legs:
            raise NoWalkError(node)
        return [(names[at], stage - back) for back, leg in enumerate(legs) for at in leg]

    def _holders(self, fed: dict[Spot, None], stage: int) -> dict[int, float]:
        """The nodes where a stage can be had, and at what cost."""
        problem = self._problem
        costs = {node: problem.source_costs.get(node, 0.0) for node in problem.sources if not stage}
        costs |= {node: 0.0 for node, own in fed if own == stage}
        return {self._number[node]: cost for node, cost in costs.items()}


def _nodes_back(predecessors: Ints, node: int) -> list[int]:
    return [int(node), *(before for _, before in path_back(predecessors, node))]


def _fed(feeds: Feeds) -> dict[Spot, None]:
    onward = defaultdict(list)
    for here, before in feeds.items():
        onward[before].append(here)
    fed = onward[None]
    for spot in fed:
        fed += onward[spot]
    return dict.fromkeys(fed)
