"""A private Open vSwitch, forwarding in user space."""

import ctypes
import os
import socket
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path

from sofbed.errors import TrialError
from sofbed.testbed.emulated.daemons import Daemons
from sofbed.testbed.emulated.system import SCRATCH, retry, run

# The same user-space datapath as "netdev", on the same real ports. Only each bridge's unused local
# port differs: "netdev" makes it a tap device, and /dev/net/tun may be closed to ordinary users.
DATAPATH_TYPE = "dummy"
# System calls' numbers, on every architecture but Alpha and MIPS. Conda's os has no pidfd_open.
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438
_SOL_PACKET, _PACKET_STATISTICS = 263, 6


class OpenVSwitch:
    def __init__(self, daemons: Daemons) -> None:
        for name in "RUN", "LOG", "DB", "SYSCONF":
            os.environ[f"OVS_{name}DIR"] = str(SCRATCH)
        quiet = ("-vconsole:warn", "-vsyslog:off")
        run("ovsdb-tool", "create", SCRATCH / "conf.db")
        daemons["ovsdb-server"] = subprocess.Popen(
            ["ovsdb-server", SCRATCH / "conf.db", f"--remote=punix:{SCRATCH}/db.sock", *quiet]
        )
        with socket.socket(socket.AF_UNIX) as probe:
            retry(lambda: probe.connect(f"{SCRATCH}/db.sock"), "ovsdb-server", daemons.check)
        run("ovs-vsctl", "--no-wait", "init")
        self.daemon = daemons["ovs-vswitchd"] = subprocess.Popen(
            ["ovs-vswitchd", "--disable-system", "--enable-dummy", *quiet]
        )
        self._ports: dict[str, socket.socket] = {}

    def adopt_ports(self) -> None:
        """Share the sockets through which the daemon receives, to deepen and to watch them.

        Open vSwitch leaves them room for about 90 packets, and counts none that overflow.
        """
        for port in _packet_sockets(self.daemon.pid):
            if port.getsockname()[0]:
                deepen(port)
                self._ports[port.getsockname()[0]] = port
            else:
                port.close()

    def overflows(self, interface: str) -> int:
        return overflows(self._ports[interface])


def deepen(packet_socket: socket.socket) -> None:
    packet_socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)


def overflows(packet_socket: socket.socket) -> int:
    """Packets that found the socket full since the last call."""
    statistics = packet_socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
    return int(struct.unpack("II", statistics)[1])


def _packet_sockets(pid: int) -> Iterator[socket.socket]:
    process = _system_call(_PIDFD_OPEN, pid, 0)
    rows = Path("/proc/net/packet").read_text().splitlines()[1:]
    targets = {f"socket:[{row.split()[-1]}]" for row in rows}
    for entry in Path(f"/proc/{pid}/fd").iterdir():
        if entry.resolve().name in targets:
            yield socket.socket(fileno=_system_call(_PIDFD_GETFD, process, int(entry.name), 0))
    os.close(process)


def _system_call(number: int, *arguments: int) -> int:
    if (result := ctypes.CDLL(None, use_errno=True).syscall(number, *arguments)) < 0:
        cause = os.strerror(ctypes.get_errno())
        raise TrialError(f"cannot share ovs-vswitchd's sockets through a pidfd: {cause}")
    return int(result)
