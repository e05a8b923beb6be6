"""The paper's integer program on HiGHS, with nothing added: the reference for the other planners.

The paper's objective leaves out the links of stage 0, which would make them free. Ours has them.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from sofbed.forest.assemble import assemble
from sofbed.forest.graph import numbered
from sofbed.forest.model import Forest, Problem
from sofbed.forest.sofda import sofda


def variables(problem: Problem) -> int:
    arcs = (problem.chain_length + 1) * 2 * len(problem.links)
    shared = arcs + problem.chain_length * len(problem.vms) + len(problem.sources)
    return (1 + len(problem.destinations)) * shared


def integer_program(problem: Problem, seconds: float = math.inf) -> tuple[Forest | None, float]:
    """The best forest found in time, and a lower bound.

    Each destination draws one unit of flow from the sources through a copy of the network for each
    stage (the paper's pi), going up a stage at a VM (its gamma). What any flow uses is paid for
    once (its tau and sigma).
    """
    graph, number = numbered(problem)
    size, length = graph.size, problem.chain_length
    vms = np.array([number[vm] for vm in problem.vms], int)
    root = size * (length + 1)
    tails, heads, costs = [], [], []
    for stage in range(length):
        tails.append(vms + stage * size)
        heads.append(vms + (stage + 1) * size)
        costs.append(np.array(list(problem.vms.values()), float))
    for stage in range(length + 1):
        tails.append(np.r_[graph.tails, graph.heads] + stage * size)
        heads.append(np.r_[graph.heads, graph.tails] + stage * size)
        costs.append(np.r_[graph.costs, graph.costs])
    sources = [number[source] for source in problem.sources]
    tail = np.concatenate([*tails, np.full(len(sources), root)])
    head = np.concatenate([*heads, sources])
    cost = np.concatenate([*costs, np.zeros(len(sources))])

    arcs, flows = len(cost), len(problem.destinations)
    each, ones = np.arange(arcs), np.ones(arcs)
    net_inflow = sparse.coo_array(
        (np.r_[ones, -ones], (np.r_[head, tail], np.r_[each, each])), (root + 1, arcs)
    )
    demand = np.zeros((flows, root + 1))
    demand[:, root] = -1
    demand[np.arange(flows), [number[node] + length * size for node in problem.destinations]] = 1
    vnf_arcs = each[: length * len(vms)]
    per_vm = sparse.coo_array(
        (ones[vnf_arcs], (np.tile(np.arange(len(vms)), length), vnf_arcs)), (len(vms), arcs)
    )
    matrix = sparse.block_array(
        [
            [None, sparse.kron(sparse.eye_array(flows), net_inflow)],
            [-sparse.vstack([sparse.eye_array(arcs)] * flows), sparse.eye_array(flows * arcs)],
            [per_vm, None],
        ],
        format="csr",
    )
    upper = np.r_[demand.ravel(), np.zeros(flows * arcs), np.ones(len(vms))]
    lower = np.r_[demand.ravel(), np.full(flows * arcs + len(vms), -np.inf)]
    # HiGHS's tolerances are absolute, so costs go in at a size that suits them: that of a known
    # forest. What is far dearer than that is never chosen, and must not dwarf the rest.
    known = sofda(problem).cost(problem) or float(cost[cost > 0].min(initial=1))
    cost, scale = np.minimum(cost, 2 * known), 1e4 / known
    result = milp(
        np.r_[cost * scale, np.zeros(flows * arcs)],
        # Once the shared variables are whole, whole flows exist too.
        integrality=np.r_[ones, np.zeros(flows * arcs)].astype(np.uint8),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix.astype(float), lower, upper),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    bound = max(0.0, (result.mip_dual_bound or 0.0) / scale)
    if result.x is None:
        return None, bound

    vnfs: list[tuple[str, int]] = []
    links: list[list[tuple[str, str]]] = [[] for _ in range(length + 1)]
    for arc in np.flatnonzero(result.x[: arcs - len(sources)] > 0.5):
        a, b, stage = (
            problem.nodes[tail[arc] % size],
            problem.nodes[head[arc] % size],
            head[arc] // size,
        )
        if a == b:
            vnfs.append((a, int(stage)))
        else:
            links[stage].append((a, b))
    forest = _reachable(problem, vnfs, links)
    bound = forest.cost(problem) if result.status == 0 else bound
    return replace(forest, lower_bound=bound), bound


def _reachable(
    problem: Problem, vnfs: list[tuple[str, int]], links: list[list[tuple[str, str]]]
) -> Forest:
    """Leave out VNFs that nothing feeds. One that is free may be switched on for no reason."""
    fed: list[tuple[str, int]] = []
    reached = set(problem.sources)
    for stage, own in enumerate(links[:-1], 1):
        while more := {b for a, b in own if a in reached} - reached:
            reached |= more
        fed += [(vm, k) for vm, k in vnfs if k == stage and vm in reached]
        reached = {vm for vm, k in fed if k == stage}
    return assemble(problem, fed, links)
