"""Slots and source costs, as extra nodes, so that no algorithm needs to know of them.

A VM's further slots are VMs behind free links. A source with a cost moves behind a link of that
cost, which only stage 0 has a reason to cross, and only once.
"""

from dataclasses import replace

from sofbed.forest.assemble import assemble
from sofbed.forest.model import Forest, Problem


class Replication:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._original: dict[str, str] = {}
        self.plain = problem
        if not problem.slots and not problem.source_costs:
            return
        self._names = set(problem.nodes)
        links, vms, sources = dict(problem.links), dict(problem.vms), list(problem.sources)
        for vm, slots in problem.slots.items():
            for slot in range(2, min(slots, problem.chain_length) + 1):
                twin = self._new(vm, f"slot {slot}")
                links[vm, twin], vms[twin] = 0.0, vms[vm]
        for index, source in enumerate(sources):
            if cost := problem.source_costs.get(source):
                sources[index] = self._new(source, "source")
                links[source, sources[index]] = cost
        nodes = *problem.nodes, *self._original
        self.plain = replace(
            problem,
            nodes=nodes,
            links=links,
            vms=vms,
            sources=tuple(sources),
            slots={},
            source_costs={},
        )

    def _new(self, node: str, what: str) -> str:
        name = f"{node} ({what})"
        while name in self._names:
            name += "'"
        self._names.add(name)
        self._original[name] = node
        return name

    def folded(self, forest: Forest) -> Forest:
        """A valid forest of the plain problem, as one of the original that costs no more."""
        if not self._original:
            return forest
        added = self._original
        links: list[list[tuple[str, str]]] = [[] for _ in range(self.plain.chain_length + 1)]
        for tail, head, stage in forest.links:
            if tail not in added and head not in added:
                links[stage].append((tail, head))
        paid = tuple(added.get(source, source) for source in forest.sources(self.plain))
        vnfs = [(added.get(vm, vm), stage) for vm, stage in forest.vnfs]
        merged = assemble(replace(self._problem, sources=paid), vnfs, links)
        return replace(forest, vnfs=merged.vnfs, links=merged.links)
