"""A forest as indented text."""

from collections import defaultdict
from collections.abc import Iterator

from sofbed.forest.model import Forest, Problem


def outline(problem: Problem, forest: Forest) -> Iterator[str]:
    """One tree for each source in use. A line follows the stream until it forks or is changed."""
    onward = defaultdict(list)
    for vm, stage in forest.vnfs:
        onward[vm, stage - 1].append((vm, stage))
    for tail, head, stage in forest.links:
        onward[tail, stage].append((head, stage))
    viewers = {(destination, problem.chain_length) for destination in problem.destinations}
    fed = {(head, stage) for _, head, stage in forest.links}
    roots = [(source, 0) for source in problem.sources if (source, 0) not in fed]

    pending = [(root, f"source {root[0]}", "", "") for root in roots[::-1]]
    pending = [line for line in pending if onward[line[0]] or line[0] in viewers]
    while pending:
        here, text, branch, indent = pending.pop()
        while here not in viewers and len(onward[here]) == 1 and onward[here][0][1] == here[1]:
            here = onward[here][0]
            text += f" > {here[0]}"
        yield branch + text + (" (viewer)" if here in viewers else "")
        for index, (node, stage) in enumerate(reversed(onward[here])):
            text = f"VNF {stage} on {node}" if stage != here[1] else f"{here[0]} > {node}"
            fork, under = ("|- ", "|  ") if index else ("`- ", "   ")
            pending.append(((node, stage), text, indent + fork, indent + under))
