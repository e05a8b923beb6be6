"""Overloads ten links at once, and prints each one's throughput as a share of its bandwidth."""

import json
import statistics
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from queue import SimpleQueue

from sofbed.testbed.emulated.testbed import emulate
from sofbed.testbed.flows import UDP, Rule
from sofbed.testbed.port_map import assign_ports, ports_along
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Network

FRAME_BITS = 8 * 1442  # 1400 bytes of payload, with UDP, IP and Ethernet headers
TIMEOUT_S = 60

# Each of these two programs prints an empty line when it is ready.
SENDER = """
import socket, sys, time
address = sys.argv[1]
packets_per_second = float(sys.argv[2])
seconds = float(sys.argv[3])
sender = socket.socket(type=socket.SOCK_DGRAM)
print(flush=True)
input()
start = time.monotonic()
for number in range(int(packets_per_second * seconds)):
    time.sleep(max(0, start + number / packets_per_second - time.monotonic()))
    sender.sendto(bytes(1400), (address, 9000))
"""
RECEIVER = """
import contextlib, socket, time
receiver = socket.socket(type=socket.SOCK_DGRAM)
receiver.bind(("", 9000))
receiver.settimeout(60)
print(flush=True)
arrival_times = []
with contextlib.suppress(TimeoutError):
    while receiver.recv(2000):
        arrival_times.append(time.monotonic())
        receiver.settimeout(1)
print(arrival_times)
"""


def measure_arrivals(links, offered_bps, seconds, while_sending=None):
    """Send UDP packets at `offered_bps(link)` over each link. The links must share no node.

    Call `while_sending(testbed)` once the senders have started. Return a list of arrival times
    for each link, and the testbed's statistics.
    """
    network = Network(tuple(links))
    port_map = assign_ports(network)
    output_lines = {node: SimpleQueue() for node in network.nodes}
    with ExitStack() as stack:
        logs = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        spec = TestbedSpec(network, hosts=network.nodes)
        testbed = stack.enter_context(emulate(spec, logs / "testbed.log"))

        def start(node, program, *arguments):
            host = stack.enter_context(closing(testbed.login(node)))
            python_arguments = ["-c", program, *map(str, arguments)]
            process = host.start(python_arguments, logs / f"{node}.log", output_lines[node].put)
            output_lines[node].get(timeout=TIMEOUT_S)
            return process

        senders = []
        for link in links:
            address = port_map.address[link.b]
            rules = [
                Rule(hop.node, hop.upstream_port, UDP, address, outputs=(hop.downstream_port,))
                for hop in ports_along(port_map, [link.a, link.b])
            ]
            testbed.install(rules)
            start(link.b, RECEIVER)
            senders.append(start(link.a, SENDER, address, offered_bps(link) / FRAME_BITS, seconds))
        testbed.start_measuring()
        for sender in senders:
            sender.write_line("go")
        if while_sending:
            while_sending(testbed)
        arrival_times = [
            json.loads(output_lines[link.b].get(timeout=seconds + TIMEOUT_S)) for link in links
        ]
        return arrival_times, testbed.stop_measuring()


def throughput_bps(arrival_times):
    """Return the mean rate between the first and the last arrival."""
    return FRAME_BITS * (len(arrival_times) - 1) / (arrival_times[-1] - arrival_times[0])


def ten_links(step_bps):
    """Return separate links with bandwidths of 1 to 10 times `step_bps`."""
    return [Link(f"a{n}", f"b{n}", bandwidth=n * step_bps) for n in range(1, 11)]


def main():
    links = ten_links(step_bps=1e6)
    times_by_link, stats = measure_arrivals(links, lambda link: 1.5 * link.bandwidth, seconds=10)
    shares = []
    for link, arrival_times in zip(links, times_by_link, strict=True):
        share = throughput_bps(arrival_times) / link.bandwidth
        print(f"{link.bandwidth / 1e6:4.0f} Mbit/s: {share:.2%}")
        shares.append(share)
    print(f"mean {statistics.mean(shares):.2%}; stray drops: {stats.stray_drops or 'none'}")


if __name__ == "__main__":
    main()
