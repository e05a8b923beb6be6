"""Deploys a multicast delivery: each sender has a group, which the switches copy down its tree."""

from ipaddress import IPv4Address
from itertools import pairwise

from sofbed.orchestrator.deployment.builder import DeploymentBuilder, Stage, port_for
from sofbed.orchestrator.deployment.model import Process, Subscription
from sofbed.testbed.flows import Rule

_FIRST_GROUP = IPv4Address("239.1.0.1")


class MulticastBuilder(DeploymentBuilder):
    """Gives each switch of a tree one rule, with an output for each child and for its host."""

    def _sender_options(self, node: str, number: int) -> tuple[str, ...]:
        return ()  # a sender is told its group while it runs, since the group can change

    def _add_tree(self, stage: Stage, sender: Process) -> None:
        paths = _paths_from(sender.node, stage)
        number = self._number_for("group", sender, reuse=self._keeps_every_parent(sender, paths))
        group = str(_FIRST_GROUP + number)
        url = f"{self._scheme}://{group}:{port_for(number)}"
        self._groups[sender] = url
        port = self._port_map.port  # by (node, neighbour), where (node, node) leads to its host
        for node, path in paths.items():
            next_hops = list(stage.children[node])
            if node in stage.receivers:
                self._subscriptions[stage.receivers[node]] = Subscription(url, sender, path)
                if node != sender.node:  # a host receives its own multicast without the switch
                    next_hops.insert(0, node)
            if next_hops:
                previous_hop = node if node == sender.node else path[-2]
                outputs = tuple(port[node, next_hop] for next_hop in next_hops)
                in_port = port[node, previous_hop]
                self._rules.append(Rule(node, in_port, self._ip_protocol, group, outputs))

    def _keeps_every_parent(self, sender: Process, paths: dict[str, tuple[str, ...]]) -> bool:
        """Return whether each node that is in the sender's old tree too has the same parent there.

        Only then can both trees share a group during a change. Otherwise packets would be
        duplicated or would loop.
        """
        old_parents = {
            node: parent
            for subscription in self._previous.subscriptions.values()
            if subscription.sender == sender
            for parent, node in pairwise(subscription.path)
        }
        new_parents = {node: path[-2] for node, path in paths.items() if node != sender.node}
        return all(old_parents.get(node, parent) == parent for node, parent in new_parents.items())


def _paths_from(root: str, stage: Stage) -> dict[str, tuple[str, ...]]:
    """Return the path from the root to each node of its tree, in breadth-first order."""
    paths: dict[str, tuple[str, ...]] = {root: (root,)}
    queue = [root]
    for node in queue:  # the queue grows meanwhile
        for child in stage.children[node]:
            paths[child] = (*paths[node], child)
            queue.append(child)
    return paths
