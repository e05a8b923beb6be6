"""Process 1 of the sealed namespaces: builds the testbed, then serves calls from outside.

When it ends, the kernel ends every process and interface in the namespaces. It ends as soon as the
caller's socket closes, for whatever reason.
"""

import json
import os
import resource
import select
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Sequence
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle

from sofbed.cpu import CpuMeter
from sofbed.errors import TrialError
from sofbed.testbed import shaping
from sofbed.testbed.emulated import shell, sshd
from sofbed.testbed.emulated.capture import Capture
from sofbed.testbed.emulated.controllers import Controllers
from sofbed.testbed.emulated.daemons import Daemons
from sofbed.testbed.emulated.delay_line import DelayLine
from sofbed.testbed.emulated.net import NO_IPV6, EmulatedNetwork
from sofbed.testbed.emulated.ovs import OpenVSwitch
from sofbed.testbed.emulated.rounds import RoundMeter
from sofbed.testbed.emulated.system import SCRATCH, batch, retry, run
from sofbed.testbed.flows import Rule
from sofbed.testbed.interface import Counters, PortStats, TestbedStats, Traffic
from sofbed.testbed.link_timers import LinkTimers
from sofbed.testbed.port_map import assign_ports
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Pair

# Each switch costs the daemon time for every packet. Of a larger network, idle ones are left out.
_MOST_WHOLE = 20


class Sandbox:
    def build(self, spec: TestbedSpec, authorized_key: str, host_keys: dict[str, str]) -> None:
        self._daemons = Daemons()
        with self._daemons.watched():
            self._build(spec, authorized_key, host_keys)

    def _build(self, spec: TestbedSpec, authorized_key: str, host_keys: dict[str, str]) -> None:
        setup_namespaces()
        sshd.prepare(authorized_key)  # before the hosts take their copies of our mounts
        self._wiring = whole = assign_ports(spec.network)
        if spec.used_switches is not None and len(whole.datapath) > _MOST_WHOLE:
            self._wiring = whole.restricted_to(spec.used_switches)
        self._absent = [(a, b) for a, b in whole.port if a != b and (a, b) not in self._wiring.port]
        self._ends = [(a, b) for a, b in self._wiring.port if a != b]
        self._clockwork: LinkTimers | None = None
        self._shapers: dict[Pair, shaping.Shaper] = {}
        self._lines: dict[Link, DelayLine] = {}
        self._controllers = Controllers(self._wiring.datapath, spec.domains)  # slow to load
        self._ovs = OpenVSwitch(self._daemons)
        self._daemons |= {own.name: own.process for own in self._controllers.tables}
        self._fabric = EmulatedNetwork(self._wiring, spec.hosts)
        for node in spec.hosts:
            self._fabric.give_address(node, spec.congestion_control)
            command = sshd.command(self._fabric.management_address(node), host_keys[node])
            self._daemons[f'sshd on "{node}"'] = self._fabric.spawn(
                node, [*sshd.NOT_ROOT, *command]
            )
        self._add_links(spec)
        self._fabric.start(self._controllers.addresses())
        self._controllers.await_switches()
        self._ovs.adopt_ports()
        # Last, because Open vSwitch clears the traffic control of each port that it takes.
        batch([line for shaper in self._shapers.values() for line in shaper.ip_commands()], "ip")
        _tc([line for shaper in self._shapers.values() for line in shaper.tc_commands()])
        self._hosts = spec.hosts
        self._captures = {
            ends: Capture(self._fabric.interface(*ends), path)
            for ends, path in spec.captures.items()
        }
        shell.install_on(self._fabric.host_pids())

    def install(self, rules: Sequence[Rule]) -> None:
        self._controllers.install(rules)

    def remove(self, rules: Sequence[Rule]) -> None:
        self._controllers.remove(rules)

    def ports(self, directions: Collection[tuple[str, str]]) -> dict[tuple[str, str], PortStats]:
        """A port's queue is the kernel's here, and the switch does not see it."""
        switches = self._controllers.ports({a for a, _ in directions})
        queues, ports = self._queues(), {}
        for a, b in directions:
            state = switches[a][self._wiring.port[a, b]]
            ports[a, b] = PortStats(state.up, state.bytes, *queues[a, b][1:])
        return ports

    def set_state(self, a: str, b: str, up: bool) -> None:
        self._fabric.set_state(a, b, up)

    def dial(self, node: str) -> socket.socket:
        address = self._fabric.management_address(node), sshd.PORT
        return retry(lambda: socket.create_connection(address), f'sshd on "{node}"', self.check)

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        _tc(self._shapers[frozenset((a, b))].bandwidth_commands(bandwidth))

    def start_measuring(self) -> None:
        self._meter = CpuMeter([os.getpid(), self._ovs.daemon.pid])
        self._rounds = RoundMeter(self._ovs.daemon.pid)

    def start_clock(self) -> None:
        traces = [shaper.trace_commands() for shaper in self._shapers.values()]
        self._clockwork = LinkTimers(traces, _tc, self._quick_counters)

    def check(self) -> None:
        if self._clockwork:
            self._clockwork.check()
        self._daemons.check()
        for link, line in self._lines.items():
            if not line.thread.is_alive():
                raise TrialError(f'the delay line between "{link.a}" and "{link.b}" died')

    def stop_measuring(self) -> TestbedStats:
        cpu = self._meter.stop()
        if clockwork := self._clockwork:
            clockwork.stop()
        self.check()
        switch_wait_s = self._rounds.stop()
        stray = {f"interface {name}": n for name, n in self._fabric.interface_drops().items()}
        for link, line in self._lines.items():
            stray[f'the delay line between "{link.a}" and "{link.b}"'] = line.overflows()
        for (a, b), capture in self._captures.items():
            stray[f'the capture between "{a}" and "{b}"'] = capture.stop()
        for node, neighbour in self._ends + [(node, node) for node in self._hosts]:
            place, port = f'switch "{node}"', self._fabric.interface(node, neighbour)
            stray[place] = stray.get(place, 0) + self._ovs.overflows(port)
        sent = self._controllers.ports(self._wiring.datapath)
        return TestbedStats(
            self._counters(lambda a, b: sent[a][self._wiring.port[a, b]][2:4])
            | dict.fromkeys(self._absent, Traffic(0, 0, 0)),
            clockwork.series if clockwork else [],
            clockwork.late_s if clockwork else 0.0,
            {place: count for place, count in stray.items() if count},
            cpu,
            switch_wait_s=switch_wait_s,
        )

    def _quick_counters(self) -> Counters:
        """From the kernel, since to ask the switches would hold up their forwarding."""
        sent = self._fabric.sent()
        links = self._counters(lambda a, b: sent[self._fabric.interface(a, b)])
        return {ends: own for ends, own in links.items() if own.packets or own.drops}

    def _counters(self, sent: Callable[[str, str], tuple[int, int]]) -> Counters:
        queues = self._queues()
        links = {(a, b): Traffic(*sent(a, b), queues[a, b][0]) for a, b in self._ends}
        for link, line in self._lines.items():
            for side, end in enumerate(((link.a, link.b), (link.b, link.a))):
                port, lost = links[end], line.lost[side]
                carried = port.bytes - line.lost_bytes[side], port.packets - lost
                links[end] = Traffic(*carried, port.drops + lost)
        return links

    def _queues(self) -> dict[tuple[str, str], tuple[int, int, int]]:
        qdiscs = json.loads(run("tc", *shaping.SHOW)) if self._shapers else []
        queues = dict.fromkeys(self._ends, (0, 0, 0))
        for ends in self._ends:
            if shaper := self._shapers.get(frozenset(ends)):
                queues[ends] = shaper.queue(self._fabric.interface(*ends), qdiscs)
        return queues

    def _add_links(self, spec: TestbedSpec) -> None:
        links = [own for own in spec.network.links if (own.a, own.b) in self._wiring.port]
        netem = any(link.delay or link.loss for link in links) and _has_netem()
        for link in links:
            impaired = bool(link.delay or link.loss)
            if impaired and not netem:
                self._lines[link] = DelayLine(link, self._fabric.join_with_gap(link), spec.seed)
            else:
                self._fabric.join(link)
            if impaired or link.bandwidth is not None or link.pair in spec.max_bandwidths:
                ports = (
                    self._fabric.interface(link.a, link.b),
                    self._fabric.interface(link.b, link.a),
                )
                devices = {port: port.replace("-eth", "-ifb") for port in ports}
                self._shapers[link.pair] = shaping.Shaper(link, devices, netem and impaired)


def _tc(lines: list[str]) -> None:
    batch(lines, "tc")


def _has_netem() -> bool:
    run("ip", "link", "add", "probe", "type", "ifb")
    command = ["tc", "qdisc", "add", "dev", "probe", "root", "netem"]
    return subprocess.run(command, capture_output=True).returncode == 0


def setup_namespaces() -> None:
    """Everything here acts on our own namespaces only."""
    run("mount", "--no-mtab", "-t", "sysfs", "sysfs", "/sys")
    run("mount", "--no-mtab", "-t", "tmpfs", "tmpfs", SCRATCH)
    run("ip", "link", "set", "lo", "up")
    run(*NO_IPV6)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    # mnexec closes every possible descriptor, one by one, so the limit must not be huge either.
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))


def exit_with_parent(caller: Connection) -> None:
    hang_up = select.poll()
    hang_up.register(caller.fileno(), select.POLLRDHUP)
    hang_up.poll()
    os._exit(0)


def _serve(caller: Connection) -> None:
    sandbox = Sandbox()
    while True:
        method, arguments = caller.recv()
        try:
            result = getattr(sandbox, method)(*arguments)
        except TrialError as error:
            result = error
        except Exception as error:
            traceback.print_exc()
            result = TrialError(f"the emulated testbed failed: {error!r}")
        if isinstance(result, socket.socket):
            with result:
                caller.send(None)
                send_handle(caller, result.fileno(), 0)
        else:
            caller.send(result)


if __name__ == "__main__":
    if os.getpid() != 1:
        sys.exit("This module rearranges its network and mounts. Only sofbed itself may start it.")
    os.set_inheritable(int(sys.argv[1]), False)
    connection = Connection(int(sys.argv[1]))
    threading.Thread(target=exit_with_parent, args=(connection,), daemon=True).start()
    try:
        _serve(connection)
    finally:
        os._exit(0)  # whatever threads are left
