"""Deploys a unicast delivery: one connection for each branch, and a relay at each branch point."""

from collections import deque
from collections.abc import Iterator, Sequence

from sofbed.orchestrator.deployment.builder import DeploymentBuilder, Stage, port_for
from sofbed.orchestrator.deployment.model import Process, Subscription
from sofbed.testbed.flows import TCP, Rule
from sofbed.testbed.port_map import PortMap, ports_along


class UnicastBuilder(DeploymentBuilder):
    """Connects each sender or relay to the next relay or receiver down the tree, over TCP."""

    def _sender_options(self, node: str, number: int) -> tuple[str, ...]:
        return "--serve", self._server_url(node, number)

    def _add_tree(self, stage: Stage, sender: Process) -> None:
        # Each entry is a node to visit, as the path to it from the nearest sender or relay above.
        queue: deque[tuple[Process, tuple[str, ...]]] = deque([(sender, (sender.node,))])
        while queue:
            server, path = queue.popleft()
            node = path[-1]
            copies_needed = len(stage.children[node]) + (1 if node in stage.receivers else 0)
            if node != server.node and copies_needed > 1:
                relay = self._new_sender(stage.spec, "relay", stage.number, node)
                self._processes.append(relay)
                self._connect(server, path, relay)
                server = relay
                path = (node,)
            if node in stage.receivers:
                self._connect(server, path, stage.receivers[node])
            queue.extend((server, (*path, child)) for child in stage.children[node])

    def _connect(self, server: Process, path: tuple[str, ...], client: Process) -> None:
        """Rules match a connection by the client's port, so two hosts can have several."""
        client_port = port_for(self._number_for("connection", server, path, client))
        url = f"{self._server_url(server.node, server.number)}?from={client_port}"
        self._subscriptions[client] = Subscription(url, server, path, client_port)
        if client.node != server.node:
            self._rules += tcp_connection_rules(self._port_map, path[::-1], client_port)

    def _server_url(self, node: str, number: int) -> str:
        return f"{self._scheme}://{self._port_map.address[node]}:{port_for(number)}"


def tcp_connection_rules(port_map: PortMap, path: Sequence[str], port: int) -> Iterator[Rule]:
    """Yield the rules for both directions of a connection that uses `port` on the first host."""
    first = port_map.address[path[0]]
    last = port_map.address[path[-1]]
    for node, to_first, to_last in ports_along(port_map, path):
        yield Rule(node, to_first, TCP, last, (to_last,), ipv4_src=first, tcp_src=port)
        yield Rule(node, to_last, TCP, first, (to_first,), ipv4_src=last, tcp_dst=port)
