"""Local search: remove one region of the forest, and reconnect the rest at the least cost."""

import time
from collections import Counter, defaultdict

import numpy as np

from sofbed.forest.search.branching import BranchAndBound
from sofbed.forest.search.relaxation import COST_TOLERANCE
from sofbed.forest.search.sites import SiteForest, Sites, State, Step, vnf_sites
from sofbed.forest.search.subproblem import FreeVm, Subproblem, Terminal

# How many subtrees a move may disconnect. The next number is used when one stops helping.
_SUBTREE_LIMITS = (3, 5, 7)
# A number stops helping after this many failed moves in a row, plus enough moves to disconnect
# each destination about `_TRIES_PER_DESTINATION` times.
_MIN_FAILED_MOVES = 10
_TRIES_PER_DESTINATION = 6
_MAX_VMS_PER_MOVE = 24
_BRANCHES_PER_MOVE = 4
_MOVE_WORK_PER_STATE = 2000  # for choosing the region and rebuilding the forest


def improve(
    sites: Sites, forest: SiteForest, lower_bound: float, max_work: float, deadline: float
) -> SiteForest:
    """Return the best forest that a sequence of moves finds, each solved by `BranchAndBound`.

    Parameters: `forest` is the valid forest to start from. The search ends when it reaches
    `lower_bound`, `max_work` or the deadline, or when moves stop helping.

    Guarantee: the result costs no more than `forest`. Before the deadline it is deterministic.

    Complexity: about `max_work` at most.
    """
    rng = np.random.RandomState(0)  # the only generator whose numbers NumPy promises to keep
    work_left = max_work
    for max_subtrees in _SUBTREE_LIMITS:
        moves_to_cover_all = _TRIES_PER_DESTINATION * len(sites.destinations) / max_subtrees
        failed_moves = 0
        while failed_moves < _MIN_FAILED_MOVES + moves_to_cover_all:
            is_optimal = forest.cost <= lower_bound * (1 + COST_TOLERANCE)
            if is_optimal or work_left <= 0 or time.monotonic() > deadline:
                return forest
            region = _random_region(sites, forest, max_subtrees, rng)
            subproblem = _repair_subproblem(sites, forest, region)
            if subproblem.work > work_left:
                return forest
            search = BranchAndBound(subproblem, forest)
            search.search(_BRANCHES_PER_MOVE * subproblem.work, deadline)
            work_left -= search.work_done + _MOVE_WORK_PER_STATE * len(forest.parents)
            if search.best.cost < forest.cost * (1 - COST_TOLERANCE):
                failed_moves = 0
            else:
                failed_moves += 1
            forest = search.best  # even at equal cost, because it may allow a better move
    return forest


def _random_region(
    sites: Sites, forest: SiteForest, max_subtrees: int, rng: np.random.RandomState
) -> set[State]:
    """Return the states near a random destination or branch point, for a move to remove."""
    states = list(forest.parents)
    child_count = Counter(forest.parents.values())
    branch_points = [state for state in states if child_count[state] > 1]
    centres = sorted({*sites.destinations, *branch_points})
    centre = centres[rng.randint(len(centres))]
    distances = sites.distances.from_node(centre.site)[[state.site for state in states]]
    noisy_distances = distances * (1 + rng.random_sample(len(states)))
    nearest_first = [states[index] for index in np.argsort(noisy_distances, kind="stable").tolist()]

    # Binary search for the largest region that disconnects at most `max_subtrees` subtrees.
    low = 1
    high = len(nearest_first)
    while low < high:
        middle = (low + high + 1) // 2
        roots = _disconnected_roots(forest, set(nearest_first[:middle]), sites.destinations)
        if len(roots) <= max_subtrees:
            low = middle
        else:
            high = middle - 1
    return set(nearest_first[:low])


def _disconnected_roots(
    forest: SiteForest, region: set[State], destinations: list[State]
) -> list[State]:
    """Return the root of each subtree with a destination, once the region's states lose parents."""
    root_of: dict[State | None, State | None] = {None: None}  # None while a source supplies it
    for state, parent in forest.parents.items():
        root_of[state] = state if state in region else root_of[parent]
    roots = dict.fromkeys(root_of[destination] for destination in destinations)
    return [root for root in roots if root is not None]


def _repair_subproblem(sites: Sites, forest: SiteForest, region: set[State]) -> Subproblem:
    """Return the subproblem of reconnecting the forest after the region's states lose parents."""
    destinations = set(sites.destinations)
    # Keep only the states that still lead to a destination. Sources are the children of None.
    children: dict[State | None, list[State]] = defaultdict(list)
    for state, parent in reversed(forest.parents.items()):
        leads_to_destination = state in destinations or children[state]
        if leads_to_destination and state not in region:
            children[parent].append(state)

    def with_descendants(roots: list[State]) -> list[State]:
        states = list(roots)
        for state in states:  # breadth-first: the list grows during the loop
            states += children[state]
        return states

    connected_states = with_descendants(children[None])
    kept_states = list(connected_states)
    terminals = []
    for root in _disconnected_roots(forest, region, sites.destinations):
        # Also remove the path down to the subtree's first destination or branch point.
        while root not in destinations and len(children[root]) == 1:
            [root] = children[root]
        subtree = with_descendants([root])
        kept_states += subtree
        entry_sites = [state.site for state in subtree if state.stage == root.stage]
        terminals.append(Terminal(root.stage, entry_sites))

    fixed_steps = [(state, child) for state in kept_states for child in children[state]]
    source_states = [State(0, site) for site in sites.sources]
    return Subproblem(
        sites=sites,
        roots=sorted({*connected_states, *source_states}),
        terminals=terminals,
        vms=_most_promising_vms(sites, forest, fixed_steps, terminals),
        fixed_steps=fixed_steps,
    )


def _most_promising_vms(
    sites: Sites, forest: SiteForest, fixed_steps: list[Step], terminals: list[Terminal]
) -> list[FreeVm]:
    """Return the VMs that the fixed steps leave free, or the cheap and near ones of too many."""
    used_count = Counter(vnf_sites(fixed_steps))
    vms = [
        FreeVm(site, setup_cost)
        for site, setup_costs in sites.setup_costs.items()
        for setup_cost in setup_costs[used_count[site] :]
    ]
    if len(vms) > _MAX_VMS_PER_MOVE:
        from_terminals = [sites.distances.from_node(terminal.sites[0]) for terminal in terminals]
        detours = np.min(from_terminals, axis=0)
        detours[vnf_sites(forest.steps)] = 0  # the forest already went to these sites
        vms.sort(key=lambda vm: vm.setup_cost + detours[vm.site])
    return sorted(vms[:_MAX_VMS_PER_MOVE])
