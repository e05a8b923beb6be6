"""What ten links carry, as a share of their settings, when all are overloaded at once."""

import json
import statistics
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from queue import SimpleQueue

from sofbed.testbed.emulated.testbed import emulate
from sofbed.testbed.flows import UDP, Rule
from sofbed.testbed.port_map import assign_ports
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Network

FRAME_BITS = 8 * 1442  # 1400 bytes, with UDP, IP and Ethernet headers
SEND = """
import socket, sys, time
sender = socket.socket(type=socket.SOCK_DGRAM)
host, per_second, seconds = sys.argv[1], *map(float, sys.argv[2:])
print(flush=True)
input()
start = time.monotonic()
for number in range(int(per_second * seconds)):
    time.sleep(max(0, start + number / per_second - time.monotonic()))
    sender.sendto(bytes(1400), (host, 9000))
"""
RECEIVE = """
import contextlib, socket, time
receiver = socket.socket(type=socket.SOCK_DGRAM)
receiver.bind(("", 9000))
receiver.settimeout(60)
print(flush=True)
times = []
with contextlib.suppress(TimeoutError):
    while receiver.recv(2000):
        times.append(time.monotonic())
        receiver.settimeout(1)
print(times)
"""


def arrivals(links, offered, seconds, meanwhile=lambda testbed: None):
    """Send `offered(link)` bit/s over separate links. Give each one's packets' arrival times."""
    network = Network(tuple(links))
    wiring, ends = assign_ports(network), [(link.a, link.b) for link in links]
    said = {node: SimpleQueue() for node in network.nodes}
    with ExitStack() as stack:
        logs = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        testbed = stack.enter_context(
            emulate(TestbedSpec(network, network.nodes), logs / "testbed")
        )

        def start(node, *arguments):
            host = stack.enter_context(closing(testbed.login(node)))
            remote = host.start(["-c", *map(str, arguments)], logs / node, said[node].put)
            said[node].get(timeout=60)
            return remote

        senders = []
        for link, (a, b) in zip(links, ends, strict=True):
            to = wiring.address[b]
            testbed.install([Rule(a, 1, UDP, to, (2,)), Rule(b, 2, UDP, to, (1,))])
            start(b, RECEIVE)
            senders.append(start(a, SEND, to, offered(link) / FRAME_BITS, seconds))
        testbed.start_measuring()
        for sender in senders:
            sender.write_line("go")
        meanwhile(testbed)
        times = [json.loads(said[b].get(timeout=seconds + 60)) for _, b in ends]
        return times, testbed.stop_measuring()


def rate(times):
    return FRAME_BITS * (len(times) - 1) / (times[-1] - times[0])


def ten_links(step):
    return [Link(f"a{n}", f"b{n}", bandwidth=n * step) for n in range(1, 11)]


if __name__ == "__main__":
    links = ten_links(1e6)
    times, readings = arrivals(links, lambda link: 1.5 * link.bandwidth, 10)
    shares = [rate(own) / link.bandwidth for link, own in zip(links, times, strict=True)]
    for link, share in zip(links, shares, strict=True):
        print(f"{link.bandwidth / 1e6:4.0f} Mbit/s: {share:.2%}")
    print(f"mean {statistics.mean(shares):.2%}; stray drops: {readings.stray_drops or 'none'}")
