"""Local search: clear a region of the forest, and join the pieces again in the cheapest way."""

import time
from collections import Counter, defaultdict

import numpy as np

from sofbed.forest.search.branching import SLACK, Branching
from sofbed.forest.search.job import Job, Terminal
from sofbed.forest.search.sites import Sites, State, Tree

_PIECES = (3, 5, 7)  # ever more at a time, as fewer stop helping
_MOST_VMS = 24
_TRIES = 4  # steps of branching for each region


def improved(sites: Sites, tree: Tree, bound: float, work: float, deadline: float) -> Tree:
    dice = np.random.RandomState(0)  # the one generator whose numbers NumPy promises to keep
    for pieces in _PIECES:
        failures = 0
        while failures < 10 + 6 * len(sites.destinations) / pieces:
            if work <= 0 or time.monotonic() > deadline or tree.cost <= bound * (1 + SLACK):
                return tree
            job = _around_a_site(sites, tree, pieces, dice)
            if job.work > work:
                return tree
            mending = Branching(job, tree)
            mending.search(_TRIES * job.work, deadline)
            work -= mending.work + 2000 * len(tree.parent)
            failures = 0 if mending.best.cost < tree.cost * (1 - SLACK) else failures + 1
            tree = mending.best  # an equal one too, which may open a way on
    return tree


def _around_a_site(sites: Sites, tree: Tree, pieces: int, dice: np.random.RandomState) -> Job:
    states = list(tree.parent)
    children = Counter(tree.parent.values())
    joints = sorted({*sites.destinations, *(state for state in states if children[state] > 1)})
    away = sites.distances.row(joints[dice.randint(len(joints))][1])
    blurred = away[[site for _, site in states]] * (1 + dice.random_sample(len(states)))
    nearest = [states[index] for index in np.argsort(blurred, kind="stable").tolist()]
    # Clear as much as leaves no more than `pieces` cut off.
    least, most = 1, len(nearest)
    while least < most:
        middle = (least + most + 1) // 2
        if len(set(_tops(tree, set(nearest[:middle]), sites.destinations))) <= pieces:
            least = middle
        else:
            most = middle - 1
    return _mending(sites, tree, set(nearest[:least]))


def _tops(tree: Tree, cut: set[State], destinations: list[State]) -> list[State]:
    """The top of the piece that each destination is in, for those cut off from their source."""
    top: dict[State | None, State | None] = {None: None}
    for state, parent in tree.parent.items():
        top[state] = state if state in cut else top[parent]
    return [own for state in destinations if (own := top[state])]


def _mending(sites: Sites, tree: Tree, cut: set[State]) -> Job:
    """The job that is left when the states in `cut` lose their parents."""
    ends = set(sites.destinations)
    children: dict[State | None, list[State]] = defaultdict(list)
    for state, parent in reversed(tree.parent.items()):
        if (state in ends or children[state]) and state not in cut:
            children[parent].append(state)

    def below(top: list[State]) -> list[State]:
        piece = list(top)
        for state in piece:
            piece += children[state]
        return piece

    terminals, rooted = [], below(children[None])
    kept = list(rooted)
    for top in dict.fromkeys(_tops(tree, cut, sites.destinations)):
        while top not in ends and len(children[top]) == 1:
            [top] = children[top]
        kept += (piece := below([top]))
        terminals.append(Terminal(top[0], [site for stage, site in piece if stage == top[0]]))
    steps = [(state, child) for state in kept for child in children[state]]
    roots = sorted({*rooted, *((0, site) for site in sites.sources)})
    running = Counter(a for (_, a), (_, b) in steps if a == b)
    vms = [(site, cost) for site, own in sites.setups.items() for cost in own[running[site] :]]
    if len(vms) > _MOST_VMS:
        freed = {a for (_, a), (_, b) in tree.steps if a == b}
        detour = np.min([sites.distances.row(own[0]) for _, own in terminals], axis=0)
        vms.sort(key=lambda vm: vm[1] + (0 if vm[0] in freed else detour[vm[0]]))
    return Job(sites, roots, terminals, sorted(vms[:_MOST_VMS]), steps)
