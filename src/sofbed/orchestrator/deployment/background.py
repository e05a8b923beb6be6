"""Deploys the background flows that compete with the video."""

from collections.abc import Iterator, Sequence

from sofbed.orchestrator.config.settings import BackgroundFlow
from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.orchestrator.deployment.unicast import tcp_connection_rules
from sofbed.testbed.flows import UDP, Rule
from sofbed.testbed.port_map import PortMap, ports_along

_BASE_PORT = 6000


def deploy_background(port_map: PortMap, flows: Sequence[BackgroundFlow]) -> Deployment:
    """Return the rules of each flow's path, with a sender at its start and a sink at its end."""
    rules: list[Rule] = []
    processes = []
    for number, flow in enumerate(flows, 1):
        port = _BASE_PORT + number
        rules += _rules(port_map, flow, port)
        sink_options = "--at", f"{flow.protocol}://{port_map.address[flow.path[-1]]}:{port}"
        limits = {"--rate": flow.rate, "--start": flow.start, "--stop": flow.stop}
        limit_options = [f"{option}={value}" for option, value in limits.items() if value]
        sender_options = (*sink_options, "--send", *limit_options)
        processes += [
            Process("background", f"background sink {number}", flow.path[-1], sink_options),
            Process("background", f"background sender {number}", flow.path[0], sender_options),
        ]
    return Deployment(port_map, tuple(rules), tuple(processes))


def _rules(port_map: PortMap, flow: BackgroundFlow, sink_port: int) -> Iterator[Rule]:
    if flow.protocol == "tcp":
        yield from tcp_connection_rules(port_map, flow.path[::-1], sink_port)
        return
    sink_address = port_map.address[flow.path[-1]]
    for node, in_port, out_port in ports_along(port_map, flow.path):
        yield Rule(node, in_port, UDP, sink_address, (out_port,), udp_dst=sink_port)
