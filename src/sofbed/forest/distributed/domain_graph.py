"""Shortest-path searches within one domain, which need no messages."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sofbed.forest.distributed.domains import DomainView
from sofbed.forest.distributed.messages import WeightedLink


class Label(NamedTuple):
    """The best known path to a node: its length, the node that it starts at, and its last hop."""

    distance: float
    origin: int
    previous: int | None


# A path that may become a node's label: the node, and then the fields of the `Label`.
Offer = tuple[int, float, int, int | None]


class DomainGraph:
    """A domain's nodes and links, and the nearest terminal that is known for each of its nodes."""

    def __init__(self, view: DomainView) -> None:
        self.remote_domain_of = dict(view.remote_nodes)  # for the far end of each border link
        self.neighbours: dict[int, dict[int, float]] = defaultdict(dict)  # with the links' costs
        for a, b, cost in view.links:
            self.neighbours[a][b] = cost
            self.neighbours[b][a] = cost
        border_nodes = [node for far in self.remote_domain_of for node in self.neighbours[far]]
        # Portals are the only nodes that other controllers learn of before there is a tree.
        self.portals = {*border_nodes, *(vm for vm, _ in view.vms), *view.sources}
        self.terminal_labels: dict[int, Label] = {}

    def portal_distances(self) -> Iterator[WeightedLink]:
        """Yield the border links, and the distances between portals with no portal between them."""
        for portal in sorted(self.portals):
            for node, label in self._labels_from(portal).items():
                if node > portal and (node in self.portals or node in self.remote_domain_of):
                    yield portal, node, label.distance

    def portal_path(self, portal: int, node: int) -> list[WeightedLink]:
        """Return the links of the path whose length `portal_distances` gave."""
        return self._links_back(self._labels_from(portal), node)

    def update_terminal_labels(self, offers: Iterable[Offer]) -> list[int]:
        """Spread offers of paths from terminals, and return the nodes whose labels improved."""
        return self._search(self.terminal_labels, offers, stop_at=())

    def path_to_terminal(self, node: int) -> list[int]:
        """Return the nodes from `node` to its terminal, or to the first node of another domain."""
        links = self._links_back(self.terminal_labels, node)
        return [node, *(previous for _, previous, _ in links)]

    def _labels_from(self, portal: int) -> dict[int, Label]:
        labels: dict[int, Label] = {}
        self._search(labels, [(portal, 0.0, portal, None)], stop_at=self.portals - {portal})
        for neighbour, cost in self.neighbours[portal].items():
            if neighbour in self.remote_domain_of:
                labels[neighbour] = Label(cost, origin=portal, previous=portal)
        return labels

    def _search(
        self, labels: dict[int, Label], offers: Iterable[Offer], stop_at: Collection[int]
    ) -> list[int]:
        """Improve `labels` by Dijkstra's algorithm, and return the nodes whose labels changed.

        The search stays in the domain, and does not continue past a node in `stop_at`.
        """
        # The second item is a counter, so that the earlier of two equal paths wins.
        heap = [
            (distance, order, node, origin, previous)
            for order, (node, distance, origin, previous) in enumerate(offers)
        ]
        heapq.heapify(heap)
        order = len(heap)
        changed = []
        while heap:
            distance, _, node, origin, previous = heapq.heappop(heap)
            if node in labels and labels[node].distance <= distance:
                continue
            labels[node] = Label(distance, origin, previous)
            changed.append(node)
            if node in stop_at:
                continue
            for neighbour, cost in self.neighbours[node].items():
                if neighbour in self.remote_domain_of:
                    continue
                if neighbour not in labels or distance + cost < labels[neighbour].distance:
                    order += 1
                    heapq.heappush(heap, (distance + cost, order, neighbour, origin, node))
        return changed

    def _links_back(self, labels: dict[int, Label], node: int) -> list[WeightedLink]:
        links = []
        while node in labels:
            previous = labels[node].previous
            if previous is None:
                break
            links.append((node, previous, self.neighbours[node][previous]))
            node = previous
        return links
