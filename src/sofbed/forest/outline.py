"""Show a forest as indented text."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sofbed.forest.model import Forest, NodeStage, Problem


class _Line(NamedTuple):
    start: NodeStage
    text: str
    prefix: str = ""
    child_indent: str = ""


def outline(problem: Problem, forest: Forest) -> Iterator[str]:
    """Yield the lines of one tree for each source in use.

    A line follows the stream until it reaches a branch point, a VNF or a viewer.
    """
    children: dict[NodeStage, list[NodeStage]] = defaultdict(list)
    for vm, stage in forest.vnfs:
        children[NodeStage(vm, stage - 1)].append(NodeStage(vm, stage))
    for tail, head, stage in forest.links:
        children[NodeStage(tail, stage)].append(NodeStage(head, stage))
    viewers = {NodeStage(node, problem.chain_length) for node in problem.destinations}

    def only_forwards(current: NodeStage) -> bool:
        if current in viewers or len(children[current]) != 1:
            return False
        return children[current][0].stage == current.stage

    # A stack in place of recursion, because a tree can be deeper than Python's recursion limit.
    stack = [
        _Line(NodeStage(source, 0), f"source {source}")
        for source in reversed(forest.sources(problem))
    ]
    while stack:
        line = stack.pop()
        current = line.start
        text = line.text
        while only_forwards(current):
            [current] = children[current]
            text += f" > {current.node}"
        if current in viewers:
            text += " (viewer)"
        yield line.prefix + text
        for child in reversed(children[current]):
            is_last = child == children[current][-1]
            stack.append(_child_line(current, child, line.child_indent, is_last))


def _child_line(parent: NodeStage, child: NodeStage, indent: str, is_last: bool) -> _Line:
    if child.stage == parent.stage:
        text = f"{parent.node} > {child.node}"
    else:
        text = f"VNF {child.stage} on {child.node}"
    if is_last:
        return _Line(child, text, prefix=indent + "`- ", child_indent=indent + "   ")
    return _Line(child, text, prefix=indent + "|- ", child_indent=indent + "|  ")
