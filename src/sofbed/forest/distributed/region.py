"""What a controller works out within its own domain."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from sofbed.forest.distributed.domains import Share

ROOT = -1  # the virtual source
Link = tuple[int, int, float]
Label = tuple[float, int, int | None]  # a distance, the terminal that it is from, and the last hop


class Region:
    def __init__(self, share: Share) -> None:
        self.beyond = dict(share.beyond)
        self.neighbours: dict[int, dict[int, float]] = defaultdict(dict)
        for a, b, cost in share.links:
            self.neighbours[a][b] = self.neighbours[b][a] = cost
        borders = [node for far in self.beyond for node in self.neighbours[far]]
        # The only nodes that other controllers hear of before there is a tree.
        self.portals = {*borders, *dict(share.vms), *share.sources}
        self.labels: dict[int, Label] = {}

    def distances(self) -> Iterator[Link]:
        """The matrix between portals, less each entry that is a sum of others; and border links."""
        for portal in sorted(self.portals):
            for node, (distance, _, _) in self._from(portal).items():
                if node > portal and (node in self.portals or node in self.beyond):
                    yield portal, node, distance

    def path(self, portal: int, node: int) -> list[Link]:
        """The links behind an entry of the matrix."""
        return self._back(self._from(portal), node)

    def spread(self, offers: Iterable[tuple[int, Label]]) -> list[int]:
        """Give each node the label of its nearest terminal. Returns those that changed."""
        return self._search(self.labels, offers, set())

    def way_back(self, node: int) -> list[Link]:
        """Towards the node's terminal, up to that or to the first node of another domain."""
        return self._back(self.labels, node)

    def _from(self, portal: int) -> dict[int, Label]:
        labels: dict[int, Label] = {}
        self._search(labels, [(portal, (0.0, portal, None))], self.portals - {portal})
        for far, cost in self.neighbours[portal].items():
            if far in self.beyond:
                labels[far] = cost, portal, portal
        return labels

    def _search(
        self, labels: dict[int, Label], offers: Iterable[tuple[int, Label]], ends: set[int]
    ) -> list[int]:
        """Dijkstra's, which goes on from labels that are there, and not on from `ends`."""
        heap = [(label[0], order, node, label) for order, (node, label) in enumerate(offers)]
        heapq.heapify(heap)
        changed, order = [], len(heap)
        while heap:
            distance, _, node, label = heapq.heappop(heap)
            if distance < labels.get(node, (math.inf,))[0]:
                labels[node] = label
                changed.append(node)
                for other, cost in () if node in ends else self.neighbours[node].items():
                    if other not in self.beyond:
                        order, far = order + 1, distance + cost
                        heapq.heappush(heap, (far, order, other, (far, label[1], node)))
        return changed

    def _back(self, labels: dict[int, Label], node: int) -> list[Link]:
        links = []
        while node in labels and (before := labels[node][2]) is not None:
            links.append((node, before, self.neighbours[node][before]))
            node = before
        return links
