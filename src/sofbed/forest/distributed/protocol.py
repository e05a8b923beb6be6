"""One controller's part of distributed SOFDA, in the five steps of `docs/planning.md`.

Steps 3 and 4 are Mehlhorn's Steiner tree (see `steiner`). Its terminals are the destinations and
the virtual source.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from scipy.cluster.hierarchy import DisjointSet

from sofbed.forest.assemble import assemble
from sofbed.forest.chains import ChainFinder, ServiceChain, guarantee_notes
from sofbed.forest.conflicts import Walks
from sofbed.forest.distributed.domain_graph import DomainGraph, Offer
from sofbed.forest.distributed.domains import DomainView
from sofbed.forest.distributed.mesh import DecodedJson, Mesh
from sofbed.forest.distributed.messages import (
    NO_DOMAIN,
    VIRTUAL_SOURCE,
    Announcement,
    BorderLabel,
    Bridge,
    PathRequest,
    StageLink,
    TreeReport,
    WeightedLink,
)
from sofbed.forest.graph import Edge
from sofbed.forest.model import Forest, LinkEnds, Problem, Vnf
from sofbed.forest.steiner import prune_leaves


class _Overlay:
    """The network of all domains' portals, on which chains are found. All controllers know it."""

    def __init__(self, announcements: Mapping[int, Announcement], chain_length: int) -> None:
        self.domain_of: dict[int, int] = {}  # for each portal
        links: dict[LinkEnds, float] = {}
        setup_costs: dict[int, float] = {}
        for domain, announcement in announcements.items():
            self.domain_of.update(dict.fromkeys(announcement.portals, domain))
            links.update({(str(a), str(b)): cost for a, b, cost in announcement.distances})
            setup_costs.update(announcement.vms)
        # The chain finder numbers each portal by its index in this list.
        self._portals = sorted(self.domain_of)
        self._index_of = {portal: index for index, portal in enumerate(self._portals)}
        names = tuple(str(portal) for portal in self._portals)
        self.problem = Problem(
            nodes=names,
            links=links,
            vms={str(vm): setup_costs[vm] for vm in sorted(setup_costs)},
            sources=(),
            destinations=names,  # all of them, so that none is removed as a dead end
            chain_length=chain_length,
        )
        self.chain_ratio = 1.0

    @cached_property
    def _finder(self) -> ChainFinder:
        # Built on first use, because only the leader and domains with a source need it.
        return ChainFinder(self.problem)

    def cheapest_chains(self, sources: list[int]) -> list[ServiceChain]:
        """Return the cheapest chain from any of the sources to each VM."""
        chains = self._finder.cheapest_chains([self._index_of[source] for source in sources])
        self.chain_ratio = self._finder.chain_ratio
        portals = self._portals
        return [
            ServiceChain(chain.cost, portals[chain.source], tuple(portals[vm] for vm in chain.vms))
            for chain in chains.values()
        ]

    def path(self, vm: int, portal: int) -> list[Edge]:
        """Return the hops between portals on a shortest path from `portal` to `vm`."""
        hops = self._finder.path(self._index_of[vm], self._index_of[portal])
        return [(self._portals[a], self._portals[b]) for a, b in hops]


class DomainPlanner:
    """The planner in one controller. Every controller must call `plan` once."""

    def __init__(self, view: DomainView, mesh: Mesh) -> None:
        self._view = view
        self._mesh = mesh
        self._graph = DomainGraph(view)
        self._chain_ending_at: dict[int, ServiceChain] = {}  # for the ends in this domain
        self._remote_labels: dict[int, BorderLabel] = {}  # for the far ends of border links

    def plan(self) -> Forest | None:
        """Run the protocol. Return the forest at the leader, and None at any other controller.

        The forest names each node by its number, written as a string.
        """
        overlay = self._share_distances()
        self._offer_chains(overlay)
        self._find_nearest_terminals()
        tree_nodes = self._trace_paths(self._choose_bridges())
        report = self._tree_report(tree_nodes, overlay.chain_ratio)
        reports = self._mesh.gather(self._view.leader, report)
        if self._mesh.domain == self._view.leader:
            return self._build_forest(overlay, [TreeReport(*fields) for fields in reports])
        self._resolve_paths({})
        return None

    def _share_distances(self) -> _Overlay:
        """Step 1: announce the portals and their distances, and learn those of other domains."""
        announcement = Announcement(
            portals=sorted(self._graph.portals),
            distances=list(self._graph.portal_distances()),
            vms=self._view.vms,
        )
        received = self._mesh.broadcast(announcement)
        announcements = {domain: Announcement(*fields) for domain, fields in received.items()}
        return _Overlay(announcements, self._view.chain_length)

    def _offer_chains(self, overlay: _Overlay) -> None:
        """Step 2: offer each VM's controller a chain to that VM, and keep the cheapest offers."""
        outgoing: dict[int, list[ServiceChain]] = {domain: [] for domain in self._mesh.all_domains}
        if self._view.sources:
            for chain in overlay.cheapest_chains(self._view.sources):
                outgoing[overlay.domain_of[chain.end]].append(chain)
        offers = []
        for chains in self._mesh.exchange(outgoing).values():
            offers += [ServiceChain(cost, source, tuple(vms)) for cost, source, vms in chains]
        for chain in sorted(offers):  # the cheapest first
            self._chain_ending_at.setdefault(chain.end, chain)

    def _find_nearest_terminals(self) -> None:
        """Step 3: pass labels across the borders until no node's nearest terminal changes."""
        offers: list[Offer] = [(node, 0.0, node, None) for node in self._view.destinations]
        for end, chain in self._chain_ending_at.items():
            offers.append((end, chain.cost, VIRTUAL_SOURCE, None))
        while True:
            changed_nodes = self._graph.update_terminal_labels(offers)
            received = self._exchange_until_quiet(self._border_labels(changed_nodes))
            if received is None:
                return
            offers = []
            for fields in received:
                label = BorderLabel(*fields)
                self._remote_labels[label.node] = label
                for neighbour, cost in self._graph.neighbours[label.node].items():
                    offers.append((neighbour, label.distance + cost, label.terminal, label.node))

    def _border_labels(self, nodes: list[int]) -> dict[int, list[BorderLabel]]:
        """Return, for each domain, the labels of those nodes that have a link into it."""
        graph = self._graph
        outgoing: dict[int, list[BorderLabel]] = {domain: [] for domain in self._mesh.all_domains}
        for node in nodes:
            remote_neighbours = graph.neighbours[node].keys() & graph.remote_domain_of.keys()
            for domain in {graph.remote_domain_of[neighbour] for neighbour in remote_neighbours}:
                label = graph.terminal_labels[node]
                outgoing[domain].append(BorderLabel(node, label.distance, label.origin))
        return outgoing

    def _choose_bridges(self) -> list[int]:
        """Step 4: let the leader choose a spanning tree of the terminals from all domains' bridges.

        Returns the ends of the chosen bridges that are in this domain.
        """
        bridges = []
        for offered in self._mesh.gather(self._view.leader, self._cheapest_bridges()):
            bridges += [Bridge(*fields) for fields in offered]
        ends_by_domain: dict[int, list[int]] = {domain: [] for domain in self._mesh.all_domains}
        paths = [(bridge.terminal_a, bridge.terminal_b, bridge.cost) for bridge in bridges]
        for index in _spanning_forest(paths):
            for node, domain in bridges[index].ends:
                if domain != NO_DOMAIN:
                    ends_by_domain[domain].append(node)
        bridge_ends: list[int] = self._mesh.scatter(self._view.leader, ends_by_domain)
        return bridge_ends

    def _cheapest_bridges(self) -> list[Bridge]:
        """Return a minimum spanning forest of this domain's bridges. The leader needs no others."""
        terminal_of = {VIRTUAL_SOURCE: VIRTUAL_SOURCE}
        distance_of = {VIRTUAL_SOURCE: 0.0}
        for node, label in self._graph.terminal_labels.items():
            terminal_of[node] = label.origin
            distance_of[node] = label.distance
        for node, remote_label in self._remote_labels.items():
            terminal_of[node] = remote_label.terminal
            distance_of[node] = remote_label.distance

        link_ends = []
        paths = []
        for a, b, cost in self._links_with_virtual_source():
            if a in terminal_of and b in terminal_of and terminal_of[a] != terminal_of[b]:
                path_cost = distance_of[a] + cost + distance_of[b]
                link_ends.append((a, b))
                paths.append((terminal_of[a], terminal_of[b], path_cost))

        domain_of = self._graph.remote_domain_of | {VIRTUAL_SOURCE: NO_DOMAIN}
        bridges = []
        for index in _spanning_forest(paths):
            ends = [(node, domain_of.get(node, self._mesh.domain)) for node in link_ends[index]]
            bridges.append(Bridge(*paths[index], ends=ends))
        return bridges

    def _trace_paths(self, bridge_ends: list[int]) -> set[int]:
        """Follow each bridge end to its terminal, and return this domain's nodes on such paths."""
        remote_domain_of = self._graph.remote_domain_of
        tree_nodes = set(self._view.destinations)
        starts: list[int] | None = bridge_ends
        while starts is not None:
            handovers: dict[int, list[int]] = {domain: [] for domain in self._mesh.all_domains}
            for start in starts:
                for node in self._graph.path_to_terminal(start):
                    if node in remote_domain_of:
                        handovers[remote_domain_of[node]].append(node)
                    else:
                        tree_nodes.add(node)
            starts = self._exchange_until_quiet(handovers)
        return tree_nodes

    def _tree_report(self, tree_nodes: set[int], chain_ratio: float) -> TreeReport:
        """Return the tree nodes, with a minimum spanning forest of them and their border links.

        The cheapest tree over all domains' tree nodes needs no other link of this domain.
        """
        remote_nodes = self._graph.remote_domain_of
        inner_links = []
        border_links = []
        for a, b, cost in self._links_with_virtual_source():
            if b in tree_nodes and (a in tree_nodes or a == VIRTUAL_SOURCE):
                inner_links.append((a, b, cost))
            elif (a in tree_nodes and b in remote_nodes) or (b in tree_nodes and a in remote_nodes):
                border_links.append((a, b, cost))
        spanning_links = [inner_links[index] for index in _spanning_forest(inner_links)]
        return TreeReport(
            nodes=sorted(tree_nodes),
            links=spanning_links + border_links,
            chains=[
                chain
                for end, chain in self._chain_ending_at.items()
                if end in tree_nodes or self._view.chain_length == 0
            ],
            destinations=self._view.destinations,
            chain_ratio=chain_ratio,
        )

    def _build_forest(self, overlay: _Overlay, reports: list[TreeReport]) -> Forest:
        """Step 5, at the leader: finish the tree, resolve conflicts, and get the chains' links."""
        last_stage = self._view.chain_length
        tree = _steiner_tree_from(reports)
        chains = _chains_used_by(tree, reports, last_stage)
        walks = Walks()
        for chain in chains:
            walks.add(chain.source, chain.vms)

        requests: dict[int, list[PathRequest]] = {domain: [] for domain in self._mesh.all_domains}
        for leg in walks.legs():
            for hop in overlay.path(leg.end, leg.start):
                start, end = sorted(hop)  # the lower portal's controller announced this distance
                requests[overlay.domain_of[start]].append(PathRequest(start, end, leg.stage))
        links = [StageLink(a, b, cost, last_stage) for a, b, cost in tree if a != VIRTUAL_SOURCE]
        links += self._resolve_paths(requests)

        known_network = Problem(
            nodes=(),
            links={(str(link.a), str(link.b)): link.cost for link in links},
            vms=overlay.problem.vms,
            sources=tuple(dict.fromkeys(str(chain.source) for chain in chains)),
            destinations=tuple(str(node) for report in reports for node in report.destinations),
            chain_length=last_stage,
        )
        links_by_stage: list[list[LinkEnds]] = [[] for _ in range(last_stage + 1)]
        for link in links:
            links_by_stage[link.stage].append((str(link.a), str(link.b)))
        vnfs = [Vnf(str(vm), stage) for vm, stage in walks.vnfs().items()]
        forest = assemble(known_network, vnfs, links_by_stage)
        chain_ratio = max(report.chain_ratio for report in reports)
        return replace(forest, notes=guarantee_notes(chain_ratio, chain_weight=2))

    def _resolve_paths(self, requests: Mapping[int, list[PathRequest]]) -> list[StageLink]:
        """Answer the leader's path requests. At the leader, return all controllers' answers."""
        answer = []
        for start, end, stage in self._mesh.scatter(self._view.leader, requests):
            for a, b, cost in self._graph.portal_path(start, end):
                answer.append(StageLink(a, b, cost, stage))
        answers = self._mesh.gather(self._view.leader, answer)
        return [StageLink(*fields) for domain_answer in answers for fields in domain_answer]

    def _exchange_until_quiet(
        self, outgoing: Mapping[int, Sequence[object]]
    ) -> list[DecodedJson] | None:
        """Return the items sent to this controller, or None if no controller sent any to anyone."""
        is_sending = any(outgoing.values())
        received = self._mesh.exchange(
            {domain: (is_sending, items) for domain, items in outgoing.items()}
        )
        if not any(peer_is_sending for peer_is_sending, _ in received.values()):
            return None
        return [item for _, items in received.values() for item in items]

    def _links_with_virtual_source(self) -> list[WeightedLink]:
        chains = sorted(self._chain_ending_at.items())
        return [*self._view.links, *((VIRTUAL_SOURCE, end, chain.cost) for end, chain in chains)]


def _steiner_tree_from(reports: list[TreeReport]) -> list[WeightedLink]:
    """Return a minimum spanning tree of the reported nodes, without its unneeded branches."""
    nodes = {VIRTUAL_SOURCE}
    terminals = {VIRTUAL_SOURCE}
    for report in reports:
        nodes.update(report.nodes)
        terminals.update(report.destinations)
    links = []
    for report in reports:
        links += [(a, b, cost) for a, b, cost in report.links if a in nodes and b in nodes]
    spanning_links = [links[index] for index in _spanning_forest(links)]
    cost_of = {(a, b): cost for a, b, cost in spanning_links}
    return [(a, b, cost_of[a, b]) for a, b in prune_leaves(list(cost_of), terminals)]


def _chains_used_by(
    tree: list[WeightedLink], reports: list[TreeReport], chain_length: int
) -> list[ServiceChain]:
    chain_ending_at = {}
    for report in reports:
        for cost, source, vms in report.chains:
            chain = ServiceChain(cost, source, tuple(vms))
            chain_ending_at[chain.end] = chain
    if chain_length == 0:
        return list(chain_ending_at.values())  # an empty chain costs nothing, so offer them all
    return [chain_ending_at[b] for a, b, _ in tree if a == VIRTUAL_SOURCE]


def _spanning_forest(links: Iterable[WeightedLink]) -> list[int]:
    """Return the indices of a minimum spanning forest's links, by Kruskal's algorithm.

    Among links of equal cost, those from the virtual source come last.
    """
    cheapest_first = sorted(
        (cost, a == VIRTUAL_SOURCE, index, a, b) for index, (a, b, cost) in enumerate(links)
    )
    components = DisjointSet([end for *_, a, b in cheapest_first for end in (a, b)])
    # `merge` returns False for a link that would close a cycle.
    return [index for _, _, index, a, b in cheapest_first if components.merge(a, b)]
