"""Opens the controller that an inventory names, and the SSH tunnels by which switches reach it."""

import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from sofbed.errors import TrialError
from sofbed.testbed.lab import openssh
from sofbed.testbed.lab.hosts import in_parallel
from sofbed.testbed.lab.inventory import Inventory, OpenDaylightEntry
from sofbed.testbed.lab.inventory_values import Login
from sofbed.testbed.openflow.opendaylight import OpenDaylight
from sofbed.testbed.openflow.osken_client import OsKenDriver
from sofbed.testbed.openflow.ryu import Ryu
from sofbed.testbed.openflow.tables import Driver
from sofbed.testbed.ssh import SshProcess

_TUNNEL_MARKER = "sofbed-tunnel"


@contextmanager
def open_driver(inventory: Inventory, logs: Path) -> Iterator[Driver]:
    """Yield a driver for the inventory's controller. The built-in one runs for the block."""
    controller = inventory.controller
    if controller.ryu:
        yield Ryu(controller.ryu, inventory.timeout)
    elif controller.opendaylight:
        yield _opendaylight_driver(inventory, controller.opendaylight)
    else:
        _require_free_address(inventory)
        with (logs / "controller.log").open("ab") as log:
            driver = OsKenDriver("the controller", controller.listen, inventory.timeout, log)
        with closing(driver):
            driver.await_listening()
            yield driver


@contextmanager
def open_tunnels(
    inventory: Inventory, nodes: Sequence[str], logs: Path
) -> Iterator[list[TrialError]]:
    """Forward the controller's address on each switch's machine to the same address here.

    Yield the errors of the tunnels that could not be opened. Do nothing unless the inventory sets
    `tunnel`.
    """
    if not inventory.controller.tunnel:
        yield []
        return
    # Each machine gets one tunnel, which is named after its first switch.
    node_by_login: dict[Login, str] = {}
    for node in nodes:
        login = inventory.switches[node].machine
        assert login  # the inventory's validation requires it
        node_by_login.setdefault(login, node)
    address = inventory.controller.listen_text
    options = ["-oControlPath=none", "-oExitOnForwardFailure=yes", "-R", f"{address}:{address}"]
    # `cat` keeps the tunnel open until its standard input ends.
    remote_command = f"echo; echo {_TUNNEL_MARKER}; exec cat"
    tunnels: list[SshProcess] = []

    def open_tunnel(login: Login) -> TrialError | None:
        node = node_by_login[login]
        command = openssh.command_line(inventory, login, options, remote_command)
        log = logs / f"tunnel-{nodes.index(node) + 1}.log"
        tunnel = openssh.start(command, _TUNNEL_MARKER, log)
        tunnels.append(tunnel)
        try:
            name = f'the machine of switch "{node}"'
            tunnel.wait_until_started(name, openssh.login_timeout_s(inventory))
        except TrialError as error:
            return error
        return None

    try:
        yield [error for error in in_parallel(open_tunnel, node_by_login) if error]
    finally:
        for tunnel in tunnels:
            tunnel.disconnect()


def _opendaylight_driver(inventory: Inventory, entry: OpenDaylightEntry) -> OpenDaylight:
    password = os.environ.get(entry.password_env)
    if password is None:
        place = ("controller", "opendaylight", "password_env")
        raise inventory.origin.error(place, "no such variable is set in the environment")
    return OpenDaylight(entry.url, entry.dialect, f"{entry.user}:{password}", inventory.timeout)


def _require_free_address(inventory: Inventory) -> None:
    try:
        socket.create_server(inventory.controller.listen).close()
    except OSError as error:
        address = inventory.controller.listen_text
        cause = os.strerror(error.errno or 0)
        raise TrialError(f"the controller cannot listen on {address}: {cause}") from None
