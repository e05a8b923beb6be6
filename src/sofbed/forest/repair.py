"""Repair a forest from which links or VNFs were removed, by the cheapest new walks.

A forest is handled here as `Parents`, which says where each node gets each stage from. Removing
an entry disconnects everything downstream of it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sofbed.forest.graph import Floats, Graph, Ints, path_back
from sofbed.forest.model import Arc, Forest, NodeStage, Problem, Vnf
from sofbed.forest.strolls import cheapest_strolls

# The parent is the same stage at a neighbour, the stage before at a VM, or None at a source.
Parents = dict[NodeStage, NodeStage | None]


class NoWalkError(Exception):
    """No walk from the forest or a source can bring `node` the stage that it needs."""

    def __init__(self, node: str) -> None:
        super().__init__(node)
        self.node = node


def parents_of(problem: Problem, forest: Forest) -> Parents:
    """Return the parents of a valid forest."""
    parents: Parents = {NodeStage(source, 0): None for source in forest.sources(problem)}
    for vm, stage in forest.vnfs:
        parents[NodeStage(vm, stage)] = NodeStage(vm, stage - 1)
    for tail, head, stage in forest.links:
        parents[NodeStage(head, stage)] = NodeStage(tail, stage)
    return parents


def forest_of(problem: Problem, parents: Parents) -> Forest:
    """Return the forest that `parents` describes, without the parts that no destination needs."""
    needed = _upstream_of(parents, _viewers(problem))
    vnfs = []
    arcs = []
    for child in sorted(needed, key=lambda child: child.stage):
        parent = needed[child]
        if parent is None:
            continue
        if parent.stage == child.stage:
            arcs.append(Arc(parent.node, child.node, child.stage))
        else:
            vnfs.append(Vnf(child.node, child.stage))
    return Forest(tuple(vnfs), tuple(arcs))


def vnf_outputs(parents: Parents) -> list[NodeStage]:
    """Return each VNF as its VM and the stage that it produces."""
    return [
        child
        for child, parent in parents.items()
        if parent is not None and parent.stage != child.stage
    ]


class _Walk(NamedTuple):
    """A walk to a target, written backwards. A VNF runs between each leg and the next."""

    cost: float
    legs: list[list[int]]  # the numbers of the nodes that carry each stage, the last stage first


class _Target(NamedTuple):
    """A node that needs a stage, with the result of a shortest-path search from that node."""

    stage: int
    distances: Floats
    predecessors: Ints


class ForestRepair:
    """Two methods of reconnecting a forest. Both raise `NoWalkError` if they cannot.

    `graph` is the problem's network and `number_of` its node numbers. Walks are chosen by the
    costs in `graph` and `setup_costs`, which may differ from the problem's.
    """

    def __init__(
        self,
        problem: Problem,
        graph: Graph,
        number_of: Mapping[str, int],
        setup_costs: Mapping[str, float],
    ) -> None:
        self._problem = problem
        self._graph = graph
        self._number_of = number_of
        self._setup_costs = setup_costs

    def reconnect_subtrees(self, parents: Parents, max_new_vnfs: int) -> Forest:
        """Keep each disconnected subtree, and supply it at its first branch point, VNF or viewer.

        Each new walk runs at most `max_new_vnfs` VNFs.
        """
        viewers = _viewers(self._problem)
        parents = _upstream_of(parents, [*viewers, *vnf_outputs(parents)])
        children = _children_of(parents)
        subtree_roots = [
            root
            for root in dict.fromkeys([*children, *viewers])
            if root is not None and root not in parents
        ]

        def only_forwards(current: NodeStage) -> bool:
            if current in viewers or len(children[current]) != 1:
                return False
            return children[current][0].stage == current.stage

        targets = []
        for target in subtree_roots:
            while only_forwards(target):
                [target] = children[target]
                del parents[target]
            targets.append(target)
        for target in sorted(targets, key=lambda target: target.stage):
            self._supply(parents, target, max_new_vnfs)
        return forest_of(self._problem, parents)

    def rejoin_viewers(self, parents: Parents) -> Forest:
        """Drop each disconnected subtree, and give each viewer without the stream a new walk."""
        viewers = _viewers(self._problem)
        connected = _connected(parents)
        parents = _upstream_of(parents, [viewer for viewer in viewers if viewer in connected])
        for viewer in viewers:
            if viewer not in parents:
                self._supply(parents, viewer, self._problem.chain_length)
        return forest_of(self._problem, parents)

    def _supply(self, parents: Parents, target: NodeStage, max_new_vnfs: int) -> None:
        """Add the cheapest walk to `target` to `parents`, unless it is connected already."""
        connected = _connected(parents)
        if target in connected:
            return
        backwards = self._cheapest_walk(parents, connected, target, max_new_vnfs)
        for child, parent in zip(backwards, [*backwards[1:], None], strict=True):
            if child in connected:
                return
            parents[child] = parent

    def _cheapest_walk(
        self,
        parents: Parents,
        connected: Collection[NodeStage],
        target: NodeStage,
        max_new_vnfs: int,
    ) -> list[NodeStage]:
        """Return the cheapest walk that brings `target` its stage, from the target backwards."""
        [distances], [predecessors] = dijkstra(
            self._graph.matrix, indices=[self._number_of[target.node]], return_predecessors=True
        )
        searched = _Target(target.stage, distances, predecessors)
        best = _walk_without_vnfs(searched, self._start_costs(connected, target.stage))
        used_slots = Counter(output.node for output in vnf_outputs(parents))
        for vnf_count in range(1, min(max_new_vnfs, target.stage) + 1):
            vms = self._candidate_vms(searched, vnf_count, used_slots, best.cost)
            if len(vms) < vnf_count:
                continue
            start_costs = self._start_costs(connected, target.stage - vnf_count)
            if start_costs:
                best = self._cheaper_walk_with_vnfs(best, searched, start_costs, vms, vnf_count)
        if not best.legs:
            raise NoWalkError(target.node)

        names = self._problem.nodes
        backwards = []
        for stages_back, leg in enumerate(best.legs):
            backwards += [NodeStage(names[node], target.stage - stages_back) for node in leg]
        return backwards

    def _start_costs(self, connected: Collection[NodeStage], stage: int) -> dict[int, float]:
        """Return the nodes at which a walk can take this stage, with the cost of doing so."""
        costs = {}
        if stage == 0:
            for source in self._problem.sources:
                costs[self._number_of[source]] = self._problem.source_costs.get(source, 0.0)
        for available in connected:
            if available.stage == stage:
                costs[self._number_of[available.node]] = 0.0
        return costs

    def _candidate_vms(
        self, target: _Target, vnf_count: int, used_slots: Counter[str], cost_limit: float
    ) -> list[str]:
        """Return the VMs that a walk under the limit could use, once for each usable free slot."""
        vms = []
        for vm, setup_cost in self._setup_costs.items():
            if setup_cost + target.distances[self._number_of[vm]] < cost_limit:
                free_slots = self._problem.slots.get(vm, 1) - used_slots[vm]
                vms += [vm] * min(vnf_count, free_slots)
        return vms

    def _cheaper_walk_with_vnfs(
        self,
        best: _Walk,
        target: _Target,
        start_costs: dict[int, float],
        vms: list[str],
        vnf_count: int,
    ) -> _Walk:
        """Return the cheapest walk through `vnf_count` of the VMs, or `best` if none is cheaper."""
        vm_nodes = np.array([self._number_of[vm] for vm in vms])
        # One search from a virtual root gives each VM's distance from its best start.
        [start_distances], [start_predecessors] = dijkstra(
            self._graph.with_root(start_costs).matrix,
            indices=[self._graph.size],
            return_predecessors=True,
            limit=best.cost,
        )
        vm_distances = np.empty((0, 0))
        vm_predecessors = np.empty((0, 0), np.int32)
        if vnf_count > 1:
            vm_distances, vm_predecessors = dijkstra(
                self._graph.matrix, indices=vm_nodes, return_predecessors=True, limit=best.cost
            )
            vm_distances = vm_distances[:, vm_nodes]
        strolls = cheapest_strolls(
            source_distances=start_distances[vm_nodes],
            vm_distances=vm_distances,
            setup_costs=np.array([self._setup_costs[vm] for vm in vms]),
            length=vnf_count,
        )
        for last_vm, stroll in strolls.by_last_vm.items():
            cost = stroll.cost + target.distances[vm_nodes[last_vm]]
            if cost < best.cost:
                legs = [_nodes_back(target.predecessors, vm_nodes[last_vm])[::-1]]
                for later_vm, earlier_vm in pairwise(reversed(stroll.vms)):
                    legs.append(_nodes_back(vm_predecessors[earlier_vm], vm_nodes[later_vm]))
                *first_leg, _root = _nodes_back(start_predecessors, vm_nodes[stroll.vms[0]])
                best = _Walk(cost, [*legs, first_leg])
        return best


def _walk_without_vnfs(target: _Target, start_costs: dict[int, float]) -> _Walk:
    """Return the cheapest path from a node that has the stage. It has no legs if none exists."""
    options = [(target.distances[node] + cost, node) for node, cost in start_costs.items()]
    cost, start = min(options, default=(math.inf, -1))
    if cost == math.inf:
        return _Walk(cost, [])
    return _Walk(cost, [_nodes_back(target.predecessors, start)[::-1]])


def _nodes_back(predecessors: Ints, node: int) -> list[int]:
    """Return the nodes from `node` back to the origin of a shortest-path search."""
    return [int(node), *(previous for _, previous in path_back(predecessors, node))]


def _viewers(problem: Problem) -> list[NodeStage]:
    return [NodeStage(node, problem.chain_length) for node in problem.destinations]


def _upstream_of(parents: Parents, ends: Iterable[NodeStage]) -> Parents:
    """Return the entries for the ends and everything upstream of them, with parents first."""
    kept: Parents = {}
    for end in ends:
        backwards = []
        current: NodeStage | None = end
        while current is not None and current in parents and current not in kept:
            backwards.append(current)
            current = parents[current]
        for child in reversed(backwards):
            kept[child] = parents[child]
    return kept


def _children_of(parents: Parents) -> defaultdict[NodeStage | None, list[NodeStage]]:
    """Return the inverse of `parents`. The sources in use are the children of None."""
    children = defaultdict(list)
    for child, parent in parents.items():
        children[parent].append(child)
    return children


def _connected(parents: Parents) -> Collection[NodeStage]:
    """Return everything that gets the stream from a source, in breadth-first order."""
    children = _children_of(parents)
    queue = children[None]
    for current in queue:  # the list grows during the loop
        queue += children[current]
    return dict.fromkeys(queue)
