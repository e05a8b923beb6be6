"""Check that a forest is valid.

The checker shares no code with the algorithms, so that it cannot share their mistakes.
"""

from collections import Counter

from sofbed.errors import SofbedError
from sofbed.forest.model import Arc, Forest, Problem, Vnf

# The arc or VNF that brings each stage to each node, by (node, stage).
_Suppliers = dict[tuple[str, int], Arc | Vnf]


class InvalidForestError(SofbedError):
    """A forest is not a solution to its problem."""


def check(problem: Problem, forest: Forest) -> None:
    """Raise `InvalidForestError` unless the forest is valid.

    In a valid forest, each destination gets the stream from a source through the whole chain in
    order, each node gets each stage at most once, and every VNF and arc serves a destination.
    """
    suppliers: _Suppliers = {}
    _add_vnfs(suppliers, problem, forest)
    _add_arcs(suppliers, problem, forest)
    served: set[tuple[str, int]] = set()
    for destination in problem.destinations:
        served |= _trace_to_source(problem, suppliers, destination, served)
    for node, stage in suppliers:
        if (node, stage) not in served:
            raise InvalidForestError(f'stage {stage} at "{node}" serves no destination')


def _add_vnfs(suppliers: _Suppliers, problem: Problem, forest: Forest) -> None:
    used_slots: Counter[str] = Counter()
    for vnf in forest.vnfs:
        if vnf.vm not in problem.vms:
            raise InvalidForestError(f'"{vnf.vm}" runs a VNF but is not a VM')
        if used_slots[vnf.vm] == problem.slots.get(vnf.vm, 1):
            raise InvalidForestError(f'"{vnf.vm}" runs more VNFs than it has slots')
        if (vnf.vm, vnf.stage) in suppliers:
            raise InvalidForestError(f'"{vnf.vm}" runs VNF {vnf.stage} twice')
        if not 1 <= vnf.stage <= problem.chain_length:
            raise InvalidForestError(f'"{vnf.vm}" runs VNF {vnf.stage}, which is not in the chain')
        used_slots[vnf.vm] += 1
        suppliers[vnf.vm, vnf.stage] = vnf


def _add_arcs(suppliers: _Suppliers, problem: Problem, forest: Forest) -> None:
    for arc in forest.links:
        if (arc.tail, arc.head) not in problem.links and (arc.head, arc.tail) not in problem.links:
            raise InvalidForestError(f'there is no link from "{arc.tail}" to "{arc.head}"')
        if not 0 <= arc.stage <= problem.chain_length:
            raise InvalidForestError(f'stage {arc.stage} at "{arc.head}" is not in the chain')
        if (arc.head, arc.stage) in suppliers:
            raise InvalidForestError(f'stage {arc.stage} reaches "{arc.head}" twice')
        suppliers[arc.head, arc.stage] = arc


def _trace_to_source(
    problem: Problem, suppliers: _Suppliers, destination: str, served: set[tuple[str, int]]
) -> set[tuple[str, int]]:
    """Follow a destination's stream back to a source, or to a (node, stage) in `served`.

    Returns each (node, stage) that it passed.
    """
    node = destination
    stage = problem.chain_length
    visited = set()
    while (node, stage) in suppliers and (node, stage) not in served:
        if (node, stage) in visited:
            raise InvalidForestError(f'stage {stage} loops through "{node}"')
        visited.add((node, stage))
        supplier = suppliers[node, stage]
        if isinstance(supplier, Arc):
            node = supplier.tail
        else:
            stage -= 1
    at_source = stage == 0 and node in problem.sources
    if not at_source and (node, stage) not in served:
        raise InvalidForestError(
            f'"{destination}" is not served: nothing brings stage {stage} to "{node}"'
        )
    return visited
