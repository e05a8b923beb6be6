"""Resolve VNF conflicts, in which two chains want the same VM (the paper's Procedure 4).

The chains are kept as one tree of stops, not as separate walks. Attaching one walk to another
moves a subtree, so every walk that shares the subtree moves too, and no pair of walks has to be
resolved twice. A move joins two stops at the same node and turns some VNFs off. It adds no link
and no VNF, so it adds no cost.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

NO_VNF = 0


@dataclass(eq=False)
class Stop:
    """A visit to a node, reached from `parent` by a shortest path. A source has no parent."""

    node: int
    parent: "Stop | None"
    vnf: int = NO_VNF  # the number in the chain, from 1, of the VNF that runs here

    def upstream(self) -> Iterator["Stop"]:
        """Yield this stop, and then the stops before it back to the source."""
        stop: Stop | None = self
        while stop is not None:
            yield stop
            stop = stop.parent


class Leg(NamedTuple):
    """A part of a walk that carries one stage along a shortest path between two nodes."""

    start: int
    end: int
    stage: int


class Walks:
    """Walks from sources through the whole chain, in which no VM is asked to run two VNFs."""

    def __init__(self) -> None:
        self.ends: list[Stop] = []  # the last stop of each walk
        self.case_counts: Counter[int] = Counter()  # how often the paper's cases 1 to 3 occurred

    def add(self, source: int, vms: Sequence[int]) -> None:
        """Add the walk from `source` through `vms`, and resolve its conflicts with the others."""
        walk = [Stop(source, None)]  # so that walk[j] runs VNF j
        for vnf, vm in enumerate(vms, 1):
            walk.append(Stop(vm, walk[-1], vnf))
        earlier_ends = list(self.ends)
        self.ends.append(walk[-1])

        for vnf in range(len(vms), 0, -1):
            other_stop_at = _vnf_stops(earlier_ends, excluding=walk)
            conflicting = other_stop_at.get(walk[vnf].node)
            if conflicting is None:
                continue
            # Cases 1 and 2: find the new walk's latest VM at which an earlier walk has already
            # passed this VNF. The new walk takes the stream from there.
            for stop in walk[vnf:0:-1]:
                other = other_stop_at.get(stop.node)
                if other is not None and other.vnf >= vnf:
                    self.case_counts[1 if other is conflicting else 2] += 1
                    self._attach(stop, supplier=other)
                    return
            # Case 3: the new walk is further along the chain, so it supplies the earlier one.
            self.case_counts[3] += 1
            self._attach(conflicting, supplier=walk[vnf])

    def legs(self) -> list[Leg]:
        """Return the legs between the key stops: sources, VNFs, branch points and ends."""
        stops = dict.fromkeys(stop for end in self.ends for stop in end.upstream())
        child_count = Counter(stop.parent for stop in stops)

        def is_key(stop: Stop) -> bool:
            is_source = stop.parent is None
            return is_source or stop.vnf != NO_VNF or child_count[stop] > 1 or stop in self.ends

        legs = []
        for stop in stops:
            if stop.parent is not None and is_key(stop):
                earlier_stops = list(stop.parent.upstream())
                start = next(earlier for earlier in earlier_stops if is_key(earlier))
                stage = max(earlier.vnf for earlier in earlier_stops)
                legs.append(Leg(start.node, stop.node, stage))
        return legs

    def vnfs(self) -> dict[int, int]:
        """Return the number of the VNF that each VM in use runs."""
        return {vm: stop.vnf for vm, stop in _vnf_stops(self.ends).items()}

    def _attach(self, stop: Stop, supplier: Stop) -> None:
        """Supply `stop` from `supplier`, and turn off later VNFs that would then run twice."""
        for end in self.ends:
            backwards = list(end.upstream())
            if stop in backwards:
                for later in backwards[: backwards.index(stop) + 1]:
                    if later.vnf <= supplier.vnf:
                        later.vnf = NO_VNF
        stop.parent = supplier


def _vnf_stops(ends: list[Stop], excluding: Sequence[Stop] = ()) -> dict[int, Stop]:
    """Return, by VM, the stops that run a VNF on the walks that have these ends."""
    stop_at = {}
    for end in ends:
        for stop in end.upstream():
            if stop.vnf != NO_VNF and stop not in excluding:
                stop_at[stop.node] = stop
    return stop_at
