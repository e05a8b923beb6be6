"""Networks after Inet 3.0 (Winick and Jamin, University of Michigan CSE-TR-456-02).

As there, 30% of the nodes are leaves, the other degrees follow a power law, and the wiring is a
spanning tree and then the rest, largest node first. Unlike there, the exponent is fitted to the
number of links, and a partner is chosen by its free degree alone.
"""

import random

import numpy as np

from sofbed.topologies.network import MAX_NODES, Link, Network

_LEAVES = 0.3


def inet(
    nodes: int = 5000, links: int | None = None, data_centres: int | None = None, seed: int = 1
) -> Network:
    links = 2 * nodes if links is None else links
    data_centres = nodes * 2 // 5 if data_centres is None else data_centres
    if not 20 <= nodes <= MAX_NODES:
        raise ValueError(f"it takes 20 to {MAX_NODES} nodes")
    if not nodes - 1 <= links <= 5 * nodes:
        raise ValueError(f"{nodes} nodes take {nodes - 1} to {5 * nodes} links")
    if not 1 <= data_centres <= nodes:
        raise ValueError(f"{nodes} nodes take 1 to {nodes} data centres")
    dice = random.Random(seed)
    names = [f"n{number}" for number in range(1, nodes + 1)]
    pairs = _wired(_degrees(nodes, links), links, dice)
    chosen = sorted(range(nodes), key=lambda _: dice.random())[:data_centres]
    return Network(
        tuple(Link(names[a], names[b]) for a, b in pairs),
        tuple(names),
        data_centres=tuple(names[node] for node in sorted(chosen)),
        about="a stand-in for the paper's Inet network: generated, with power-law degrees",
    )


def _degrees(nodes: int, links: int) -> list[int]:
    """In falling order. Their sum is at most twice the links."""
    inner = nodes - int(_LEAVES * nodes)
    ranks = inner / np.arange(1, inner + 1)

    def degrees(exponent: float) -> list[int]:
        own: list[int] = np.minimum(2 * ranks**exponent, nodes // 4).astype(int).tolist()
        return own + [1] * (nodes - inner)

    low, high = 0.0, 4.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if sum(degrees(middle)) <= 2 * links else (low, middle)
    return degrees(low)


def _wired(degrees: list[int], links: int, dice: random.Random) -> list[tuple[int, int]]:
    pairs: dict[tuple[int, int], None] = {}
    free = list(degrees)
    ports = [0] * degrees[0]  # a node once for each port; those of full nodes are dropped when met

    def below(count: int) -> int:
        return int(dice.random() * count)

    def join(a: int, b: int) -> bool:
        if a == b or (pair := (min(a, b), max(a, b))) in pairs:
            return False
        pairs[pair] = None
        free[a] -= 1
        free[b] -= 1
        return True

    def join_to_a_port(node: int) -> None:
        index = below(len(ports))
        if free[ports[index]] <= 0 or join(node, ports[index]):
            ports[index] = ports[-1]
            ports.pop()

    for node in range(1, len(degrees)):
        if ports:
            join_to_a_port(node)
        else:
            join(node, below(node))
        ports += [node] * free[node]
    for node, degree in enumerate(degrees):
        for _ in range(20 * degree):
            if free[node] <= 0 or not ports or len(pairs) == links:
                break
            join_to_a_port(node)
    while len(pairs) < links:
        join(below(len(degrees)), below(len(degrees)))
    return list(pairs)
