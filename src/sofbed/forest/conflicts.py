"""VNF conflicts: two chains that want the same VM (the paper's Procedure 4).

Chains are kept as one tree of stops, not as separate walks. Attaching a walk to another moves a
subtree, so every walk that shares it follows, and no pair is ever left to resolve again. A move
joins two stops at one node and switches VNFs off. It adds no link and no VNF, so no cost.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(eq=False)
class Stop:
    """A visit to a node, reached from `parent` by a shortest path. A source has no parent."""

    node: int
    parent: "Stop | None"
    vnf: int = 0  # which VNF of the chain runs here, from 1; 0 if the stream only passes

    def upstream(self) -> Iterator["Stop"]:
        """This stop, and those before it back to the source."""
        stop: Stop | None = self
        while stop:
            yield stop
            stop = stop.parent


class Walks:
    """Walks from sources through the whole chain, no two of which ask a VM for different VNFs."""

    def __init__(self) -> None:
        self.ends: list[Stop] = []
        self.cases: Counter[int] = Counter()  # how often each of the paper's cases arose

    def add(self, source: int, vms: Sequence[int]) -> None:
        walk = [Stop(source, None)]
        for vnf, vm in enumerate(vms, 1):
            walk.append(Stop(vm, walk[-1], vnf))
        earlier = list(self.ends)
        self.ends.append(walk[-1])
        for j in range(len(vms), 0, -1):
            running = {
                stop.node: stop
                for end in earlier
                for stop in end.upstream()
                if stop.vnf and stop not in walk
            }
            rival = running.get(walk[j].node)
            if not rival:
                continue
            # The latest VM of the walk at which the others have come at least as far as VNF j.
            for stop in walk[j:0:-1]:
                if (ahead := running.get(stop.node)) and ahead.vnf >= j:
                    self.cases[1 if ahead is rival else 2] += 1
                    self._attach(stop, ahead)
                    return
            self.cases[3] += 1
            self._attach(rival, walk[j])

    def _attach(self, stop: Stop, supplier: Stop) -> None:
        """Feed `stop` from `supplier`, and switch off the VNFs that the stream has then had."""
        for end in self.ends:
            way = list(end.upstream())
            if stop in way:
                for later in way[: way.index(stop) + 1]:
                    if later.vnf <= supplier.vnf:
                        later.vnf = 0
        stop.parent = supplier

    def legs(self) -> list[tuple[int, int, int]]:
        """(from, to, stage) between the stops that matter: sources, VNFs, forks and ends."""
        stops = dict.fromkeys(stop for end in self.ends for stop in end.upstream())
        onward = Counter(stop.parent for stop in stops)

        def matters(stop: Stop) -> bool:
            return bool(stop.vnf) or not stop.parent or onward[stop] > 1 or stop in self.ends

        legs = []
        for stop in filter(matters, stops):
            if stop.parent:
                before = list(stop.parent.upstream())
                stage = max(earlier.vnf for earlier in before)
                legs.append((next(filter(matters, before)).node, stop.node, stage))
        return legs

    def vnfs(self) -> dict[int, int]:
        """The VNF that each VM runs."""
        return {stop.node: stop.vnf for end in self.ends for stop in end.upstream() if stop.vnf}
