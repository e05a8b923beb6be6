"""The controller that an inventory names, and the tunnels that lead switches to it."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from sofbed.errors import TrialError
from sofbed.testbed.lab import openssh
from sofbed.testbed.lab.hosts import each
from sofbed.testbed.lab.inventory import Inventory, Login
from sofbed.testbed.openflow.opendaylight import OpenDaylight
from sofbed.testbed.openflow.osken_client import OsKenDriver
from sofbed.testbed.openflow.ryu import Ryu
from sofbed.testbed.openflow.tables import Driver

_BEGINNING = "sofbed-tunnel"


def driver(inventory: Inventory, stack: ExitStack, logs: Path) -> Driver:
    controller, timeout = inventory.controller, inventory.timeout
    if controller.ryu:
        return Ryu(controller.ryu, timeout)
    if own := controller.opendaylight:
        if (password := os.environ.get(own.password_env)) is None:
            place = "controller", "opendaylight", "password_env"
            raise inventory.origin.error(place, "no such variable is set")
        return OpenDaylight(own.url, own.dialect, f"{own.user}:{password}", timeout)
    try:
        socket.create_server(controller.listen).close()
    except OSError as error:
        address = "{}:{}".format(*controller.listen)
        cause = os.strerror(error.errno or 0)
        raise TrialError(f"the controller cannot listen on {address}: {cause}") from None
    with (logs / "controller.log").open("ab") as log:
        ours = OsKenDriver("the controller", controller.listen, timeout, log)
    stack.enter_context(closing(ours)).await_listening()
    return ours


@contextmanager
def tunnels(inventory: Inventory, nodes: list[str], logs: Path) -> Iterator[list[TrialError]]:
    """On each switch's machine, the controller's address leads to the same address here.

    Gives the errors of those that could not be made.
    """
    machines = {inventory.switches[node].machine: node for node in reversed(nodes)}
    address = "{}:{}".format(*inventory.controller.listen)
    options = "-oControlPath=none", "-oExitOnForwardFailure=yes", "-R", f"{address}:{address}"
    sessions = []

    def dig(login: Login | None) -> TrialError | None:
        assert login
        command = openssh.command(inventory, login, options, f"echo; echo {_BEGINNING}; exec cat")
        log = logs / f"tunnel-{nodes.index(machines[login]) + 1}.log"
        sessions.append(session := openssh.Session(command, _BEGINNING, log, lambda _: None))
        name = f'the machine of switch "{machines[login]}"'
        try:
            session.await_beginning(name, inventory.timeout + 2)
        except TrialError as error:
            return error
        return None

    try:
        yield list(filter(None, each(dig, machines if inventory.controller.tunnel else ())))
    finally:
        for session in sessions:
            session.end()
