"""A model of a testbed. It knows only the rules, command lines and orders that a real one gets."""

from collections import Counter, defaultdict
from urllib.parse import urlsplit

from sofbed.media.clip import Clip
from sofbed.media.commands import VnfCommand
from sofbed.media.format import VideoFormat
from sofbed.orchestrator.deployment.builder import Show
from sofbed.orchestrator.deployment.model import Process
from sofbed.orchestrator.pipeline import Pipeline

STREAM = VideoFormat(320, 180, 30, 5e5)


def show(stream, plan, chain, visits):
    """`chain` has a name for each VNF, which is also its command."""
    functions = tuple(VnfCommand("vnf", (name,), STREAM) for name in chain)
    pipeline = Pipeline(Clip(STREAM, 30), functions, (), tuple((name,) for name in chain))
    viewers = {
        node: Process("viewer", "viewer", node, (), stream, visits[node])
        for node in plan.problem.destinations
    }
    return Show(stream, plan.problem, plan.forest, pipeline, viewers)


class Model:
    """`Hands`, which call `after_step` whenever one rule or process has changed."""

    def __init__(self, wiring, after_step=lambda: None):
        self._wiring, self._after_step = wiring, after_step
        self._beyond = {(node, port): other for (node, other), port in wiring.port.items()}
        self.tables, self.used = defaultdict(dict), set()
        self.urls, self.groups, self.playing = {}, {}, set()  # `urls` has every running process

    def install(self, rules):
        for rule in rules:
            self.tables[rule.switch][frozenset(rule.match.items())] = rule
            self._after_step()

    def remove(self, rules):
        for rule in rules:
            del self.tables[rule.switch][frozenset(rule.match.items())]
            self._after_step()

    def launch(self, processes):
        assert self.urls.keys().isdisjoint(processes)
        self.urls |= {process: [] for process in processes}

    def aim(self, groups):
        for sender, own in groups.items():
            assert sender in self.urls
            self.groups[sender] = own
            self._after_step()

    def positions(self, receivers):
        return dict.fromkeys(receivers, 0)

    newest = positions

    def feed(self, feeds):
        for receiver, (url, _) in feeds.items():
            self.urls[receiver].append(url)

    def play(self, sources):
        self.playing.update(sources)

    def await_switch(self, receivers):
        for receiver in receivers:
            del self.urls[receiver][:-1]
            assert self.chains(receiver), f"{receiver} has moved to a feed that brings nothing"
            self._after_step()

    def retire(self, processes):
        for process in processes:
            del self.urls[process]
            self.groups.pop(process, None)
            self._after_step()

    def chains(self, process, behind=()):
        """For each live way from a source to the process, the VNFs that it has passed."""
        if process.kind == "source":
            return {()} if process in self.playing else set()
        assert process not in behind, f"{process} feeds itself"
        senders = [own for url in self.urls[process] for own, _ in self._senders(process, url)]
        assert all(own.stream == process.stream for own in senders)
        mark = process.options[-1:] * (process.kind == "vnf")
        return {got + mark for own in senders for got in self.chains(own, (*behind, process))}

    def load(self):
        """How many copies cross each direction of each link."""
        ways = {
            url: crossed
            for process, urls in self.urls.items()
            for url in urls
            for _, crossed in self._senders(process, url)
        }
        return Counter(ends for crossed in ways.values() for ends in crossed)

    def _senders(self, receiver, url):
        parts, address = urlsplit(url), self._wiring.address
        if parts.scheme == "rtp":
            for sender in [own for own, groups in self.groups.items() if url in groups]:
                crossed, reached = self._send(sender.node, ip_proto=17, ipv4_dst=parts.hostname)
                if receiver.node in [sender.node, *reached]:
                    yield sender, crossed
            return
        server, client = parts.hostname, address[receiver.node]
        ports = parts.port, int(parts.query.removeprefix("from="))
        for sender in [own for own in self.urls if url.partition("?")[0] in own.options]:
            assert address[sender.node] == server
            if server == client:
                yield sender, []
                continue
            down, reached = self._send(sender.node, **_tcp(server, client, *ports))
            up, answered = self._send(receiver.node, **_tcp(client, server, *ports[::-1]))
            if (reached, answered) == ([receiver.node], [sender.node]):
                assert up == [(b, a) for a, b in reversed(down)]
                yield sender, down

    def _send(self, host, **fields):
        """The links that a packet crosses and the hosts that it reaches."""
        crossed, reached, arrivals = [], [], [(host, host)]
        for node, previous in arrivals:
            packet = fields | {"in_port": self._wiring.port[node, previous], "eth_type": 0x0800}
            table = self.tables[node].items()
            own = [rule for match, rule in table if match.issubset(packet.items())]
            assert len(own) <= 1, f"{len(own)} rules at {node} match {packet}"
            self.used.update(own)
            for port in own[0].outputs if own else ():
                assert port != packet["in_port"], "a switch drops output to the arrival port"
                if (other := self._beyond[node, port]) == node:
                    reached.append(node)
                else:
                    assert other not in dict(arrivals), f"a loop, or a second copy, at {other}"
                    crossed.append((node, other))
                    arrivals.append((other, node))
        return crossed, reached


def _tcp(source, destination, source_port, destination_port):
    ends = {"ipv4_src": source, "ipv4_dst": destination}
    return {"ip_proto": 6, **ends, "tcp_src": source_port, "tcp_dst": destination_port}
