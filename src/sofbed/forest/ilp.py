"""The paper's integer program, solved by HiGHS. It is the reference for the other algorithms.

Nothing is added to make it faster. It has one correction: the paper's objective leaves out the
links of stage 0, so they would cost nothing, and ours counts them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from sofbed.forest.assemble import assemble
from sofbed.forest.graph import Floats, numbered_graph
from sofbed.forest.model import Forest, LinkEnds, Problem, Vnf
from sofbed.forest.sofda import sofda

_SCALED_FOREST_COST = 1e4  # costs are scaled so that SOFDA's forest costs this much
_STATUS_OPTIMAL = 0  # of `scipy.optimize.milp`


class IlpResult(NamedTuple):
    """The best forest that the solver found in time, if any, and its lower bound on the cost."""

    forest: Forest | None
    lower_bound: float


class _LayeredNetwork(NamedTuple):
    """A directed copy of the network for each stage, and a root that has an arc to each source.

    Node v of stage s has the number s * n + v. The arcs come in this order: the VNFs, each of
    which leads to the next stage at one VM; the links; and the arcs from the root.
    """

    tails: NDArray[np.int64]
    heads: NDArray[np.int64]
    costs: Floats
    root: int  # the highest node number
    destinations: list[int]


def variable_count(problem: Problem) -> int:
    """Return the number of variables that the problem's integer program would have."""
    link_arcs = (problem.chain_length + 1) * 2 * len(problem.links)
    vnf_arcs = problem.chain_length * len(problem.vms)
    arcs = link_arcs + vnf_arcs + len(problem.sources)
    return (1 + len(problem.destinations)) * arcs


def integer_program(problem: Problem, time_limit_s: float = math.inf) -> IlpResult:
    """Solve the integer program, and return the best forest found and a lower bound.

    Each destination takes one unit of flow from the sources through a copy of the network for
    each stage (the paper's pi), and moves to the next stage at a VM (its gamma). An arc that any
    flow uses is paid for once (its tau and sigma).

    Parameters: `problem` must have a solution, and no slots or source costs. `time_limit_s` is
    the solver's time limit.

    Guarantee: if the solver finishes, the forest is optimal and the bound equals its cost.

    Complexity: exponential in the worst case. There are O(D k (m + M)) variables.

    Source: the paper's integer programming formulation.
    """
    network = _layered_network(problem)
    arc_count = len(network.costs)
    # The variables are one for each arc, which says whether it is paid for, and then one for
    # each destination and arc, which is that destination's flow.
    flow_zeros = np.zeros(len(network.destinations) * arc_count)

    # HiGHS's tolerances are absolute, so costs are scaled to the cost of a known forest. An arc
    # that costs far more than that is never chosen. Its cost is capped, or it would hide the rest.
    known_cost = sofda(problem).cost(problem)
    if known_cost == 0:
        known_cost = float(network.costs[network.costs > 0].min(initial=1))
    scale = _SCALED_FOREST_COST / known_cost
    arc_costs = np.minimum(network.costs, 2 * known_cost) * scale

    solution = milp(
        np.concatenate([arc_costs, flow_zeros]),
        # Once the arcs' variables are integers, integer flows exist too.
        integrality=np.concatenate([np.ones(arc_count), flow_zeros]).astype(np.uint8),
        bounds=Bounds(0, 1),
        constraints=_constraints(problem, network),
        options={"time_limit": time_limit_s, "mip_rel_gap": 0},
    )
    lower_bound = max(0.0, (solution.mip_dual_bound or 0.0) / scale)
    if solution.x is None:
        return IlpResult(None, lower_bound)
    forest = _forest_from_solution(problem, network, solution.x)
    if solution.status == _STATUS_OPTIMAL:
        lower_bound = forest.cost(problem)
    return IlpResult(replace(forest, lower_bound=lower_bound), lower_bound)


def _layered_network(problem: Problem) -> _LayeredNetwork:
    graph, number_of = numbered_graph(problem)
    last_stage = problem.chain_length
    vms = np.array([number_of[vm] for vm in problem.vms], int)
    sources = np.array([number_of[source] for source in problem.sources], int)
    root = graph.size * (last_stage + 1)
    tails = []
    heads = []
    costs = []
    for stage in range(last_stage):
        tails.append(vms + stage * graph.size)
        heads.append(vms + (stage + 1) * graph.size)
        costs.append(np.array(list(problem.vms.values()), float))
    for stage in range(last_stage + 1):
        tails.append(np.concatenate([graph.tails, graph.heads]) + stage * graph.size)
        heads.append(np.concatenate([graph.heads, graph.tails]) + stage * graph.size)
        costs.append(np.concatenate([graph.costs, graph.costs]))
    tails.append(np.full(len(sources), root))
    heads.append(sources)
    costs.append(np.zeros(len(sources)))
    return _LayeredNetwork(
        tails=np.concatenate(tails),
        heads=np.concatenate(heads),
        costs=np.concatenate(costs),
        root=root,
        destinations=[number_of[node] + last_stage * graph.size for node in problem.destinations],
    )


def _constraints(problem: Problem, network: _LayeredNetwork) -> LinearConstraint:
    arc_count = len(network.costs)
    flow_count = len(network.destinations)
    node_count = network.root + 1
    vm_count = len(problem.vms)
    arcs = np.arange(arc_count)
    ones = np.ones(arc_count)

    # 1. Each flow is conserved, except that it leaves the root and ends at its destination.
    signs = np.concatenate([ones, -ones])
    arc_ends = np.concatenate([network.heads, network.tails])
    net_inflow = sparse.coo_array((signs, (arc_ends, np.tile(arcs, 2))), (node_count, arc_count))
    net_inflow_by_flow = sparse.kron(sparse.eye_array(flow_count), net_inflow)
    demand = np.zeros((flow_count, node_count))
    demand[:, network.root] = -1
    demand[np.arange(flow_count), network.destinations] = 1

    # 2. A flow uses only arcs that are paid for.
    paid_arcs = sparse.vstack([sparse.eye_array(arc_count)] * flow_count)
    flows = sparse.eye_array(flow_count * arc_count)

    # 3. A VM runs at most one VNF.
    vnf_arcs = arcs[: problem.chain_length * vm_count]
    vm_of_arc = np.tile(np.arange(vm_count), problem.chain_length)
    vnfs_per_vm = sparse.coo_array((ones[vnf_arcs], (vm_of_arc, vnf_arcs)), (vm_count, arc_count))

    # There is a row of blocks for each of the three, and a column for each kind of variable.
    matrix = sparse.block_array(
        [[None, net_inflow_by_flow], [-paid_arcs, flows], [vnfs_per_vm, None]], format="csr"
    )
    lower = np.concatenate([demand.ravel(), np.full(flow_count * arc_count + vm_count, -np.inf)])
    upper = np.concatenate([demand.ravel(), np.zeros(flow_count * arc_count), np.ones(vm_count)])
    return LinearConstraint(matrix.astype(float), lower, upper)


def _forest_from_solution(problem: Problem, network: _LayeredNetwork, values: Floats) -> Forest:
    node_count = len(problem.nodes)
    vnf_and_link_arcs = len(network.costs) - len(problem.sources)
    vnfs = []
    links_by_stage: list[list[LinkEnds]] = [[] for _ in range(problem.chain_length + 1)]
    for arc in np.flatnonzero(values[:vnf_and_link_arcs] > 0.5):
        tail = problem.nodes[network.tails[arc] % node_count]
        head = problem.nodes[network.heads[arc] % node_count]
        stage = int(network.heads[arc] // node_count)
        if tail == head:
            vnfs.append(Vnf(head, stage))
        else:
            links_by_stage[stage].append((tail, head))
    return assemble(problem, _supplied_vnfs(problem, vnfs, links_by_stage), links_by_stage)


def _supplied_vnfs(
    problem: Problem, vnfs: list[Vnf], links_by_stage: list[list[LinkEnds]]
) -> list[Vnf]:
    """Return the VNFs that the stream reaches. The solver may turn on others that cost nothing."""
    supplied = []
    reached = set(problem.sources)
    for stage in range(problem.chain_length):
        while True:
            next_nodes = {head for tail, head in links_by_stage[stage] if tail in reached}
            if next_nodes <= reached:
                break
            reached |= next_nodes
        next_vnfs = [vnf for vnf in vnfs if vnf.stage == stage + 1 and vnf.vm in reached]
        supplied += next_vnfs
        reached = {vnf.vm for vnf in next_vnfs}
    return supplied
