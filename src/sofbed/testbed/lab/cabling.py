"""Tries the cables with packets, from host to host, as no controller's API can send one."""

import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from ipaddress import IPv4Address
from itertools import pairwise

from sofbed.errors import TrialError
from sofbed.testbed.flows import UDP, Rule
from sofbed.testbed.lab.hosts import each
from sofbed.testbed.lab.machine import Machine
from sofbed.testbed.openflow.tables import FlowTables
from sofbed.testbed.port_map import PortMap, ports_along
from sofbed.topologies.network import Network, Pair

Way = tuple[str, ...]
_AGAIN_S = 0.05
_MOST_NAMED = 4


def ways(network: Network, hosts: Collection[str]) -> list[Way]:
    """Paths between hosts that cross, both ways, every link that any such path can cross."""
    import networkx as nx  # slow to import

    graph: nx.Graph[object] = nx.Graph((link.a, link.b) for link in network.links)
    start, end, covered = object(), object(), set[Pair]()
    graph.add_edges_from((host, end) for host in hosts)
    found: list[Way] = []
    for link in network.links if len(hosts) > 1 else ():
        if link.pair in covered:
            continue
        graph.add_edges_from([(start, link.a), (start, link.b)])
        halves = (
            list(nx.node_disjoint_paths(graph, start, end))
            if nx.has_path(graph, start, end)
            else []
        )
        graph.remove_node(start)
        if len(halves) == 2:
            found.append(way := tuple(map(str, halves[0][-2:0:-1] + halves[1][1:-1])))
            covered.update(map(frozenset, pairwise(way)))
    return found + [way[::-1] for way in found]


def require_ports(tables: FlowTables, wiring: PortMap, hosts: Collection[str]) -> None:
    for node in wiring.datapath:
        ports = tables.ports(node)
        for (owner, other), number in wiring.port.items():
            if owner == node and (other != node or node in hosts):
                to = "its host" if other == node else f'"{other}"'
                if number not in ports:
                    listed = ", ".join(f"{n} ({own.name})" for n, own in sorted(ports.items()))
                    raise TrialError(
                        f'switch "{node}" has no port {number}, to {to}. It has: {listed}'
                    )


def probe(
    tables: FlowTables,
    wiring: PortMap,
    network: Network,
    hosts: Mapping[str, Machine],
    seconds: float,
) -> set[Pair]:
    """Returns the links that were tried. Each way has a group, so that no port is matched."""
    tried = {str(IPv4Address("239.2.0.1") + n): way for n, way in enumerate(ways(network, hosts))}
    rules = [
        Rule(node, up, UDP, group, (down,))
        for group, way in tried.items()
        for node, up, down in ports_along(wiring, way)
    ]

    def groups(node: str, end: int) -> list[str]:
        return [group for group, way in silent.items() if way[end] == node]

    silent = dict(tried)
    tables.install(rules)
    each(lambda node: hosts[node].call("listen", groups(node, -1)), hosts)
    deadline = time.monotonic() + seconds
    while True:
        heard = each(lambda node: hosts[node].call("call_out", groups(node, 0)), hosts)
        silent = {group: way for group, way in silent.items() if not any(group in h for h in heard)}
        if not silent:
            break
        if time.monotonic() > deadline:
            raise TrialError(blame(wiring, tried.values(), silent.values()))
        time.sleep(_AGAIN_S)
    each(lambda machine: machine.call("listen", []), hosts.values())
    tables.remove(rules)
    return {frozenset(ends) for way in tried.values() for ends in pairwise(way)}


def blame(wiring: PortMap, tried: Collection[Way], silent: Collection[Way]) -> str:
    """Name the cables that no probe is known to have crossed, the likeliest first."""

    def cables(way: Way) -> Iterator[tuple[str, ...]]:
        return (tuple(sorted(ends)) for ends in pairwise((way[0], *way, way[-1])))

    def described(a: str, b: str) -> str:
        far = "its host" if a == b else f'"{b}" port {wiring.port[b, a]}'
        return f'"{a}" port {wiring.port[a, b]} to {far}'

    failures = Counter(cable for way in silent for cable in cables(way))
    sound = {cable for way in tried if way not in silent for cable in cables(way)}
    suspects = sorted(
        failures.keys() - sound or failures, key=lambda c: (c[0] == c[1], -failures[c], c)
    )
    listed = "; ".join(described(*cable) for cable in suspects[:_MOST_NAMED])
    more = f"; and {len(suspects) - _MOST_NAMED} more" * (len(suspects) > _MOST_NAMED)
    cause = "the cabling is not as stated, or other rules take our packets"
    return f"{cause}. None crossed: {listed}{more}"
