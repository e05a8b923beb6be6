"""Process 1 of the sealed namespaces: builds the testbed, then serves calls from outside.

When it ends, the kernel ends every process and interface in the namespaces. It ends as soon as the
caller's socket closes, for whatever reason.
"""

import os
import resource
import select
import socket
import sys
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle

from sofbed.cpu import CpuMeter
from sofbed.errors import TrialError
from sofbed.testbed.control import Controllers
from sofbed.testbed.emulated import shaping, shell, sshd
from sofbed.testbed.emulated.blueprint import Blueprint
from sofbed.testbed.emulated.capture import Capture
from sofbed.testbed.emulated.clockwork import Clockwork
from sofbed.testbed.emulated.delay_line import DelayLine
from sofbed.testbed.emulated.fabric import NO_IPV6, Fabric
from sofbed.testbed.emulated.ovs import OpenVSwitch
from sofbed.testbed.emulated.system import SCRATCH, batch, retry, run
from sofbed.testbed.interface import Counters, Port, Readings, Traffic
from sofbed.testbed.rules import Rule
from sofbed.testbed.wiring import wire
from sofbed.topologies.network import Link, Pair


class Sandbox:
    def build(self, blueprint: Blueprint, authorized_key: str, host_keys: dict[str, str]) -> None:
        _furnish()
        sshd.prepare(authorized_key)  # before the hosts take their copies of our mounts
        self._wiring = wire(blueprint.network)
        self._ends = [(a, b) for a, b in self._wiring.port if a != b]
        self._clockwork: Clockwork | None = None
        self._shapers: dict[Pair, shaping.Shaper] = {}
        self._lines: dict[Link, DelayLine] = {}
        self._controllers = Controllers(self._wiring.datapath, blueprint.domains)  # slow to load
        self._ovs = OpenVSwitch()
        self._daemons = {"ovsdb-server": self._ovs.database, "ovs-vswitchd": self._ovs.daemon}
        self._daemons |= {own.name: own.process for own in self._controllers.processes}
        self._fabric = Fabric(self._wiring, blueprint.hosts, blueprint.congestion_control)
        for node in blueprint.hosts:
            command = sshd.command(self._fabric.management_address(node), host_keys[node])
            self._daemons[f'sshd on "{node}"'] = self._fabric.spawn(node, command)
        self._add_links(blueprint)
        self._fabric.start(self._controllers.addresses())
        self._controllers.await_switches()
        self._ovs.adopt_ports()
        # Last, because Open vSwitch clears the traffic control of each port that it takes.
        batch([line for shaper in self._shapers.values() for line in shaper.ip_commands()], "ip")
        batch([line for shaper in self._shapers.values() for line in shaper.tc_commands()], "tc")
        self._hosts = blueprint.hosts
        self._captures = {
            ends: Capture(self._fabric.interface(*ends), path)
            for ends, path in blueprint.captures.items()
        }
        shell.install_on(self._fabric.host_pids())

    def install(self, rules: Sequence[Rule]) -> None:
        self._controllers.install(rules)

    def remove(self, rules: Sequence[Rule]) -> None:
        self._controllers.remove(rules)

    def ports(self, directions: Collection[tuple[str, str]]) -> dict[tuple[str, str], Port]:
        """A port's queue is the kernel's here, and the switch does not see it."""
        switches = self._controllers.ports({a for a, _ in directions})
        queues = shaping.queues([self._fabric.interface(*ends) for ends in directions])
        ports = {}
        for a, b in directions:
            sent, _, up = switches[a][self._wiring.port[a, b]]
            ports[a, b] = Port(up, sent, *queues[self._fabric.interface(a, b)])
        return ports

    def set_state(self, a: str, b: str, up: bool) -> None:
        self._fabric.set_state(a, b, up)

    def dial(self, node: str) -> socket.socket:
        address = self._fabric.management_address(node), sshd.PORT
        return retry(lambda: socket.create_connection(address), f'sshd on "{node}"', self.check)

    def set_bandwidth(self, a: str, b: str, bandwidth: float) -> None:
        self._shapers[frozenset((a, b))].set_bandwidth(bandwidth)

    def start_measuring(self) -> None:
        self._meter = CpuMeter([os.getpid(), self._ovs.daemon.pid])

    def start_clock(self) -> None:
        self._clockwork = Clockwork(list(self._shapers.values()), self._quick_counters)

    def check(self) -> None:
        if self._clockwork:
            self._clockwork.check()
        for name, daemon in self._daemons.items():
            if daemon.poll() is not None:
                raise TrialError(f"{name} died (status {daemon.returncode})")
        for link, line in self._lines.items():
            if not line.thread.is_alive():
                raise TrialError(f'the delay line between "{link.a}" and "{link.b}" died')

    def readings(self) -> Readings:
        cpu = self._meter.stop()
        if clockwork := self._clockwork:
            clockwork.stop()
        self.check()
        stray = {f"interface {name}": n for name, n in self._fabric.interface_drops().items()}
        for link, line in self._lines.items():
            stray[f'the delay line between "{link.a}" and "{link.b}"'] = line.overflows()
        for (a, b), capture in self._captures.items():
            stray[f'the capture between "{a}" and "{b}"'] = capture.stop()
        for node, neighbour in self._ends + [(node, node) for node in self._hosts]:
            place, port = f'switch "{node}"', self._fabric.interface(node, neighbour)
            stray[place] = stray.get(place, 0) + self._ovs.overflows(port)
        sent = self._controllers.ports(self._wiring.datapath)
        return Readings(
            self._counters(lambda a, b: sent[a][self._wiring.port[a, b]][:2]),
            clockwork.series if clockwork else [],
            clockwork.late_s if clockwork else 0.0,
            {place: count for place, count in stray.items() if count},
            cpu,
        )

    def _quick_counters(self) -> Counters:
        """From the kernel, since to ask the switches would hold up their forwarding."""
        sent = self._fabric.sent()
        links = self._counters(lambda a, b: sent[self._fabric.interface(a, b)])
        return {ends: own for ends, own in links.items() if own.packets or own.drops}

    def _counters(self, sent: Callable[[str, str], tuple[int, int]]) -> Counters:
        interface = self._fabric.interface
        shaped = [interface(*end) for end in self._ends if frozenset(end) in self._shapers]
        drops = Counter(shaping.shaped_drops(shaped) if shaped else {})
        links = {(a, b): Traffic(*sent(a, b), drops[interface(a, b)]) for a, b in self._ends}
        for link, line in self._lines.items():
            for side, end in enumerate(((link.a, link.b), (link.b, link.a))):
                port, lost = links[end], line.lost[side]
                carried = port.bytes - line.lost_bytes[side], port.packets - lost
                links[end] = Traffic(*carried, port.drops + lost)
        return links

    def _add_links(self, blueprint: Blueprint) -> None:
        links = blueprint.network.links
        netem = any(link.delay or link.loss for link in links) and shaping.has_netem()
        for link in links:
            impaired = bool(link.delay or link.loss)
            if impaired and not netem:
                self._lines[link] = DelayLine(
                    link, self._fabric.join_with_gap(link), blueprint.seed
                )
            else:
                self._fabric.join(link)
            if impaired or link.bandwidth is not None or link.pair in blueprint.changing:
                ports = (
                    self._fabric.interface(link.a, link.b),
                    self._fabric.interface(link.b, link.a),
                )
                self._shapers[link.pair] = shaping.Shaper(link, ports, netem and impaired)


def _furnish() -> None:
    """Everything here acts on our own namespaces only."""
    run("mount", "--no-mtab", "-t", "sysfs", "sysfs", "/sys")
    run("mount", "--no-mtab", "-t", "tmpfs", "tmpfs", SCRATCH)
    run("ip", "link", "set", "lo", "up")
    run(*NO_IPV6)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    # mnexec closes every possible descriptor, one by one, so the limit must not be huge either.
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))


def _end_with(caller: Connection) -> None:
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
    threading.Thread(target=_end_with, args=(connection,), daemon=True).start()
    try:
        _serve(connection)
    finally:
        os._exit(0)  # whatever threads are left
