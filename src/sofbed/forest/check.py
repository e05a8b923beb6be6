"""The checker. It shares no code with the algorithms, so that it cannot share their mistakes."""

from collections import Counter

from sofbed.errors import SofbedError
from sofbed.forest.model import Arc, Forest, Problem, Vnf


class InvalidForestError(SofbedError):
    pass


def check(problem: Problem, forest: Forest) -> None:
    """Raise unless each destination gets the whole chain, in order, and nothing is spare."""
    feeds = _feeds(problem, forest)
    used: set[tuple[str, int]] = set()
    for destination in problem.destinations:
        here = (destination, problem.chain_length)
        walked = set()
        while here in feeds and here not in used:
            if here in walked:
                raise InvalidForestError(f'stage {here[1]} loops through "{here[0]}"')
            walked.add(here)
            feed = feeds[here]
            here = (feed.tail, feed.stage) if isinstance(feed, Arc) else (feed.vm, feed.stage - 1)
        node, stage = here
        if here not in used and not (stage == 0 and node in problem.sources):
            raise InvalidForestError(
                f'"{destination}" is not served: nothing brings stage {stage} to "{node}"'
            )
        used |= walked
    for node, stage in feeds:
        if (node, stage) not in used:
            raise InvalidForestError(f'stage {stage} at "{node}" serves no destination')


def _feeds(problem: Problem, forest: Forest) -> dict[tuple[str, int], Arc | Vnf]:
    """The one thing that brings each stage to each node."""
    feeds: dict[tuple[str, int], Arc | Vnf] = {}
    taken: Counter[str] = Counter()
    for vnf in forest.vnfs:
        if vnf.vm not in problem.vms:
            raise InvalidForestError(f'"{vnf.vm}" runs a VNF but is not a VM')
        if taken[vnf.vm] == problem.slots.get(vnf.vm, 1):
            raise InvalidForestError(f'"{vnf.vm}" runs more VNFs than it has slots')
        if (vnf.vm, vnf.stage) in feeds:
            raise InvalidForestError(f'"{vnf.vm}" runs VNF {vnf.stage} twice')
        if not 1 <= vnf.stage <= problem.chain_length:
            raise InvalidForestError(f'"{vnf.vm}" runs VNF {vnf.stage}, which is not in the chain')
        taken[vnf.vm] += 1
        feeds[vnf.vm, vnf.stage] = vnf
    for arc in forest.links:
        if (arc.tail, arc.head) not in problem.links and (arc.head, arc.tail) not in problem.links:
            raise InvalidForestError(f'there is no link from "{arc.tail}" to "{arc.head}"')
        if not 0 <= arc.stage <= problem.chain_length:
            raise InvalidForestError(f'stage {arc.stage} at "{arc.head}" is not in the chain')
        if (arc.head, arc.stage) in feeds:
            raise InvalidForestError(f'stage {arc.stage} reaches "{arc.head}" twice')
        feeds[arc.head, arc.stage] = arc
    return feeds
