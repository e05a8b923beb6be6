"""Express VM slots and source costs as extra nodes, so that no algorithm has to handle them.

Each slot of a VM after the first becomes another VM behind a zero-cost link. A source with a cost
moves behind a link of that cost. Only stage 0 has a reason to cross that link, and only once.
"""

from dataclasses import replace

from sofbed.forest.assemble import assemble
from sofbed.forest.model import Forest, LinkEnds, Problem, Vnf


class NodeSplitting:
    """A problem's `split_problem`, which has no slots or source costs, and the mapping back."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._original_of: dict[str, str] = {}  # for each added node
        self.split_problem = problem
        if problem.slots or problem.source_costs:
            self._names_in_use = set(problem.nodes)
            self.split_problem = self._split()

    def merge(self, forest: Forest) -> Forest:
        """Turn a valid forest of the split problem into one of the original, at no higher cost."""
        original_of = self._original_of
        if not original_of:
            return forest
        links_by_stage: list[list[LinkEnds]] = [[] for _ in range(self._problem.chain_length + 1)]
        for arc in forest.links:
            if arc.tail not in original_of and arc.head not in original_of:
                links_by_stage[arc.stage].append((arc.tail, arc.head))
        vnfs = [Vnf(original_of.get(vnf.vm, vnf.vm), vnf.stage) for vnf in forest.vnfs]
        # Offer only the sources that the forest has paid for.
        sources = [original_of.get(node, node) for node in forest.sources(self.split_problem)]
        merged = assemble(replace(self._problem, sources=tuple(sources)), vnfs, links_by_stage)
        return replace(forest, vnfs=merged.vnfs, links=merged.links)

    def _split(self) -> Problem:
        problem = self._problem
        links = dict(problem.links)
        vms = dict(problem.vms)
        for vm, slots in problem.slots.items():
            usable_slots = min(slots, problem.chain_length)
            for slot in range(2, usable_slots + 1):
                extra_vm = self._add_node(vm, f"slot {slot}")
                links[vm, extra_vm] = 0.0
                vms[extra_vm] = vms[vm]
        sources = []
        for source in problem.sources:
            cost = problem.source_costs.get(source)
            if cost:
                moved_source = self._add_node(source, "source")
                links[source, moved_source] = cost
                sources.append(moved_source)
            else:
                sources.append(source)
        return replace(
            problem,
            nodes=(*problem.nodes, *self._original_of),
            links=links,
            vms=vms,
            sources=tuple(sources),
            slots={},
            source_costs={},
        )

    def _add_node(self, original: str, role: str) -> str:
        """Return an unused name for a node that is split off from `original`."""
        name = f"{original} ({role})"
        while name in self._names_in_use:
            name += "'"
        self._names_in_use.add(name)
        self._original_of[name] = original
        return name
