"""A model of a testbed. It has only the rules, command lines and requests that a real one gets."""

from collections import Counter, defaultdict
from typing import NamedTuple
from urllib.parse import urlsplit

from sofbed.orchestrator.deployment.model import Process

TCP = 6
UDP = 17
IPV4 = 0x0800


class Hop(NamedTuple):
    """A sender that reaches a receiver, and the links between them."""

    sender: Process
    links: list


class ModelTestbed:
    """Implements `UpdateSteps`, and calls `after_step` whenever one rule or process has changed."""

    def __init__(self, port_map, after_step=lambda: None):
        self._port_map = port_map
        self._after_step = after_step
        self._neighbour = {(node, port): other for (node, other), port in port_map.port.items()}
        self.tables = defaultdict(dict)  # each switch's rules, by their match
        self.used_rules = set()  # that have matched a packet
        self.inputs = {}  # the URLs that each running process has subscribed to
        self.groups = {}
        self.playing_sources = set()

    def install_rules(self, rules):
        for rule in rules:
            self.tables[rule.switch][frozenset(rule.match.items())] = rule
            self._after_step()

    def remove_rules(self, rules):
        for rule in rules:
            del self.tables[rule.switch][frozenset(rule.match.items())]
            self._after_step()

    def launch(self, processes):
        assert self.inputs.keys().isdisjoint(processes)
        self.inputs |= {process: [] for process in processes}

    def set_groups(self, groups):
        for sender, urls in groups.items():
            assert sender in self.inputs
            self.groups[sender] = urls
            self._after_step()

    def start_sources(self, sources):
        self.playing_sources.update(sources)

    def received_pts(self, receivers):
        return dict.fromkeys(receivers, 0)

    def latest_keyframe_pts(self, senders):
        return dict.fromkeys(senders, 0)

    def subscribe(self, inputs):
        for receiver, new_input in inputs.items():
            self.inputs[receiver].append(new_input.url)

    def wait_for_switchover(self, receivers):
        for receiver in receivers:
            self.inputs[receiver] = self.inputs[receiver][-1:]
            assert self.chains(receiver), f"{receiver} has moved to an input that brings nothing"
            self._after_step()

    def stop(self, processes):
        for process in processes:
            del self.inputs[process]
            self.groups.pop(process, None)
            self._after_step()

    def hops(self, receiver):
        """Return a `Hop` for each sender whose packets reach a receiver."""
        return [hop for url in self.inputs[receiver] for hop in self._hops_of_input(receiver, url)]

    def chains(self, process, downstream=()):
        """Return the VNFs that the stream has passed, for each route from a playing source."""
        if process.kind == "source":
            return {()} if process in self.playing_sources else set()
        assert process not in downstream, f"{process} receives its own output"
        chains = set()
        for sender, _ in self.hops(process):
            assert sender.stream == process.stream
            chains |= self.chains(sender, (*downstream, process))
        if process.kind == "vnf":
            command = process.options[-1]
            return {(*chain, command) for chain in chains}
        return chains

    def load(self):
        """Return how many copies cross each direction of each link."""
        links_by_url = {
            url: hop.links
            for receiver, urls in self.inputs.items()
            for url in urls
            for hop in self._hops_of_input(receiver, url)
        }
        return Counter(link for links in links_by_url.values() for link in links)

    def _hops_of_input(self, receiver, url):
        if urlsplit(url).scheme == "rtp":
            return list(self._multicast_hops(receiver, url))
        return list(self._connection_hops(receiver, url))

    def _multicast_hops(self, receiver, url):
        for sender, groups in self.groups.items():
            if url in groups:
                packet = {"ip_proto": UDP, "ipv4_dst": urlsplit(url).hostname}
                links, hosts = self._forward(sender.node, packet)
                if receiver.node in [sender.node, *hosts]:
                    yield Hop(sender, links)

    def _connection_hops(self, receiver, url):
        parts = urlsplit(url)
        server_url, _, client_port = url.partition("?from=")
        server = parts.hostname, parts.port
        client = self._port_map.address[receiver.node], int(client_port)
        for sender in self.inputs:
            if server_url not in sender.options:
                continue
            assert self._port_map.address[sender.node] == parts.hostname
            if sender.node == receiver.node:
                yield Hop(sender, [])
                continue
            data_links, data_hosts = self._forward(sender.node, tcp_packet(server, client))
            ack_links, ack_hosts = self._forward(receiver.node, tcp_packet(client, server))
            if data_hosts == [receiver.node] and ack_hosts == [sender.node]:
                assert ack_links == [(head, tail) for tail, head in reversed(data_links)]
                yield Hop(sender, data_links)

    def _forward(self, host, fields):
        """Return the links that a packet from a host crosses, and the hosts that it reaches."""
        links = []
        hosts = []
        arrivals = [(host, host)]  # each switch, with the node from which the packet came
        for switch, previous in arrivals:  # the list grows meanwhile
            in_port = self._port_map.port[switch, previous]
            packet = fields | {"in_port": in_port, "eth_type": IPV4}
            for port in self._outputs(switch, packet):
                assert port != in_port, "a switch drops output to the ingress port"
                neighbour = self._neighbour[switch, port]
                if neighbour == switch:
                    hosts.append(switch)
                else:
                    assert neighbour not in dict(arrivals), f"a loop or a duplicate at {neighbour}"
                    links.append((switch, neighbour))
                    arrivals.append((neighbour, switch))
        return links, hosts

    def _outputs(self, switch, packet):
        table = self.tables[switch]
        rules = [rule for match, rule in table.items() if match.issubset(packet.items())]
        assert len(rules) <= 1, f"{len(rules)} rules at {switch} match {packet}"
        self.used_rules.update(rules)
        return rules[0].outputs if rules else ()


def tcp_packet(source, destination):
    source_address, source_port = source
    destination_address, destination_port = destination
    return {
        "ip_proto": TCP,
        "ipv4_src": source_address,
        "ipv4_dst": destination_address,
        "tcp_src": source_port,
        "tcp_dst": destination_port,
    }
