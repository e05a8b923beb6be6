"""Background traffic, as rules and processes."""

from collections.abc import Sequence

from sofbed.orchestrator.config.settings import BackgroundFlow
from sofbed.orchestrator.deployment.builder import connection_rules
from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.testbed.flows import UDP, Rule
from sofbed.testbed.port_map import PortMap, ports_along

_FIRST_PORT = 6000


def background(wiring: PortMap, flows: Sequence[BackgroundFlow]) -> Deployment:
    rules: list[Rule] = []
    processes = []
    for number, flow in enumerate(flows, 1):
        port, address = _FIRST_PORT + number, wiring.address[flow.path[-1]]
        if flow.protocol == "tcp":
            rules += connection_rules(wiring, flow.path[::-1], port)
        else:
            hops = ports_along(wiring, flow.path)
            rules += [
                Rule(node, up, UDP, address, (down,), udp_dst=port) for node, up, down in hops
            ]
        at = "--at", f"{flow.protocol}://{address}:{port}"
        given = {"--rate": flow.rate, "--start": flow.start, "--stop": flow.stop}
        sending = "--send", *(f"{option}={value}" for option, value in given.items() if value)
        processes += [
            Process("background", f"background sink {number}", flow.path[-1], at),
            Process("background", f"background sender {number}", flow.path[0], (*at, *sending)),
        ]
    return Deployment(wiring, tuple(rules), tuple(processes))
