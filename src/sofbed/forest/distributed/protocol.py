"""One controller's part in planning. The leader's ends with the forest."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from sofbed.forest.assemble import assemble
from sofbed.forest.chains import Chains, ServiceChain
from sofbed.forest.conflicts import Walks
from sofbed.forest.distributed.domains import Share
from sofbed.forest.distributed.mesh import Mesh
from sofbed.forest.distributed.region import ROOT, Label, Link, Region
from sofbed.forest.model import Forest, Problem
from sofbed.forest.steiner import pruned


class Planner:
    def __init__(self, share: Share, mesh: Mesh) -> None:
        self._share, self._mesh, self._region = share, mesh, Region(share)
        self._home: dict[int, int] = {}  # the domain of each portal
        self._ending_at: dict[int, ServiceChain] = {}  # for this domain's VMs
        self._across: dict[int, tuple[float, int]] = {}  # the labels at border links' far ends

    def plan(self) -> Forest | None:
        """Its nodes' names are their numbers."""
        self._share_distances()
        self._offer_chains()
        self._find_nearest_terminals()
        chosen = self._bridge_terminals()
        return self._finish(self._mesh.gather(self._share.leader, self._report(chosen)))

    def _share_distances(self) -> None:
        share, region = self._share, self._region
        own = sorted(region.portals), list(region.distances()), share.vms
        links: dict[tuple[str, str], float] = {}
        vms: dict[int, float] = {}
        for domain, (portals, distances, setups) in self._mesh.announce(own).items():
            self._home |= dict.fromkeys(portals, domain)
            links |= {(str(a), str(b)): cost for a, b, cost in distances}
            vms |= dict(setups)
        self._portals = sorted(self._home)
        self._place = {node: place for place, node in enumerate(self._portals)}
        # All are destinations here, so that none is trimmed away as a dead end.
        nodes, named = tuple(map(str, self._portals)), {str(vm): vms[vm] for vm in sorted(vms)}
        self._overlay = Problem(nodes, links, named, (), nodes, share.chain_length)
        self._chains = Chains(self._overlay) if share.sources or self._leads else None

    def _offer_chains(self) -> None:
        """From this domain's sources to every VM, whose own controller keeps the cheapest."""
        offers: dict[int, list[Any]] = {domain: [] for domain in self._mesh.everyone}
        if self._chains and self._share.sources:
            sources = [self._place[source] for source in self._share.sources]
            for end, (cost, source, vms) in self._chains.cheapest(sources).items():
                offer = cost, self._portals[source], [self._portals[vm] for vm in vms]
                offers[self._home[self._portals[end]]].append(offer)
        heard = [offer for own in self._mesh.exchange(offers).values() for offer in own]
        for cost, source, vms in sorted(heard):
            chain = ServiceChain(cost, source, tuple(vms))
            self._ending_at.setdefault(chain.end, chain)

    def _find_nearest_terminals(self) -> None:
        """Labels cross the borders until none changes."""
        region = self._region
        offers: list[tuple[int, Label]] = [(n, (0.0, n, None)) for n in self._share.destinations]
        offers += [(end, (chain.cost, ROOT, None)) for end, chain in self._ending_at.items()]
        while True:
            news: dict[int, dict[int, Any]] = {domain: {} for domain in self._mesh.everyone}
            for node in region.spread(offers):
                for far in region.neighbours[node].keys() & region.beyond.keys():
                    news[region.beyond[far]][node] = node, *region.labels[node][:2]
            heard = self._pass_on({to: [*own.values()] for to, own in news.items()})
            if heard is None:
                return
            self._across |= {far: (distance, terminal) for far, distance, terminal in heard}
            offers = [
                (node, (distance + cost, terminal, far))
                for far, distance, terminal in heard
                for node, cost in region.neighbours[far].items()
            ]

    def _bridge_terminals(self) -> set[int]:
        """The nodes of this domain that lie on the terminals' spanning tree."""
        labels = {node: label[:2] for node, label in self._region.labels.items()} | self._across
        labels[ROOT] = 0.0, ROOT
        bridges = [
            (labels[a][1], labels[b][1], labels[a][0] + cost + labels[b][0], a, b)
            for a, b, cost in self._links()
            if a in labels and b in labels and labels[a][1] != labels[b][1]
        ]
        homes = self._region.beyond | {ROOT: -1}
        own = [
            (*bridge[:3], [(node, homes.get(node, self._mesh.own)) for node in bridge[3:]])
            for bridge in _spanning(bridges)
        ]
        ends: dict[int, list[int]] = defaultdict(list)
        offered = self._mesh.gather(self._share.leader, own)
        for *_, both in _spanning(bridge for theirs in offered for bridge in theirs):
            for node, domain in both:
                ends[domain].append(node)
        starts = self._mesh.scatter(self._share.leader, {d: ends[d] for d in self._mesh.everyone})
        chosen = set(self._share.destinations)
        while True:
            onward: dict[int, list[int]] = {domain: [] for domain in self._mesh.everyone}
            for start in starts:
                for node in start, *(before for _, before, _ in self._region.way_back(start)):
                    if node in self._region.beyond:
                        onward[self._region.beyond[node]].append(node)
                    else:
                        chosen.add(node)
            if (starts := self._pass_on(onward)) is None:
                return chosen

    def _report(self, chosen: set[int]) -> Any:
        """A spanning forest of the chosen nodes. No cheapest tree needs any other link."""
        inside, beyond = chosen | {ROOT}, self._region.beyond
        links = [link for link in self._links() if inside.intersection(link[:2]) - {ROOT}]
        own = _spanning(link for link in links if inside.issuperset(link[:2]))
        own += [link for link in links if link[0] in beyond or link[1] in beyond]
        empty = not self._share.chain_length
        chains = [chain for end, chain in self._ending_at.items() if end in chosen or empty]
        ratio = self._chains.ratio if self._chains else 1.0
        return sorted(chosen), own, chains, self._share.destinations, ratio

    def _finish(self, reports: list[Any]) -> Forest | None:
        """The leader completes the tree, resolves conflicts, and asks for the chains' links."""
        leader, length = self._share.leader, self._share.chain_length
        wanted: dict[int, list[tuple[int, int, int]]] = {to: [] for to in self._mesh.everyone}
        if not self._leads:
            self._mesh.gather(leader, self._expand(self._mesh.scatter(leader, {})))
            return None
        chosen, links, chains, viewers = ([x for own in reports for x in own[n]] for n in range(4))
        inside, costs = {ROOT, *chosen}, {(a, b): cost for a, b, cost in links}
        tree = _spanning(link for link in links if inside.issuperset(link[:2]))
        edges = pruned([(a, b) for a, b, _ in tree], {ROOT, *viewers})
        ending_at = {chain.end: chain for chain in (ServiceChain(*own) for own in chains)}
        used = [ending_at[b] for a, b in edges if a == ROOT] if length else [*ending_at.values()]
        walks = Walks()
        for chain in used:
            walks.add(chain.source, chain.vms)
        assert self._chains
        for start, vm, stage in walks.legs():
            for entry in self._chains.path(self._place[vm], self._place[start]):
                a, b = sorted(self._portals[place] for place in entry)
                wanted[self._home[a]].append((a, b, stage))
        answers = self._mesh.gather(leader, self._expand(self._mesh.scatter(leader, wanted)))
        arcs = [(a, b, costs[a, b], length) for a, b in edges if a != ROOT]
        arcs += [arc for answer in answers for arc in answer]
        known = Problem(
            (),
            {(str(a), str(b)): cost for a, b, cost, _ in arcs},
            self._overlay.vms,
            tuple(dict.fromkeys(str(chain.source) for chain in used)),
            tuple(map(str, viewers)),
            length,
        )
        by_stage = [[(str(a), str(b)) for a, b, _, k in arcs if k == n] for n in range(length + 1)]
        forest = assemble(known, [(str(vm), k) for vm, k in walks.vnfs().items()], by_stage)
        self._chains.ratio = max(own[4] for own in reports)
        return Forest(forest.vnfs, forest.links, self._chains.notes(2))

    def _expand(self, entries: list[tuple[int, int, int]]) -> list[tuple[int, int, float, int]]:
        return [(*link, stage) for a, b, stage in entries for link in self._region.path(a, b)]

    def _pass_on(self, outgoing: dict[int, list[Any]]) -> list[Any] | None:
        """The news for this controller, or None once no controller has any for another."""
        busy = any(outgoing.values())
        heard = self._mesh.exchange({to: (busy, own) for to, own in outgoing.items()}).values()
        return [item for _, own in heard for item in own] if any(b for b, _ in heard) else None

    def _links(self) -> list[Link]:
        """With one from the virtual source to the end of each chain."""
        virtual = [(ROOT, end, chain.cost) for end, chain in sorted(self._ending_at.items())]
        return [*self._share.links, *virtual]

    @property
    def _leads(self) -> bool:
        return self._mesh.own == self._share.leader


def _spanning(links: Iterable[Any]) -> list[Any]:
    """Kruskal's. Each link begins with its two ends and its cost."""
    ordered = sorted(links, key=lambda link: (link[2], link[0] == ROOT))
    parts = DisjointSet([end for link in ordered for end in link[:2]])
    return [link for link in ordered if parts.merge(link[0], link[1])]
