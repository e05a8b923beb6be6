"""Logs in to the machines that a trial needs: its hosts, and those on which its switches run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

from sofbed.errors import warn_once
from sofbed.testbed.lab.agent.messages import Leftovers
from sofbed.testbed.lab.inventory import Inventory
from sofbed.testbed.lab.inventory_values import Login
from sofbed.testbed.lab.machine import LabMachine

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")
_MAX_THREADS = 8  # by default, a jump host's sshd allows ten unfinished logins


class HostAddress(NamedTuple):
    """How to log in to a host, and which of its interfaces carries the video."""

    login: Login
    interface: str  # a name or a MAC address
    ssh_options: Sequence[str] = ()


def in_parallel(function: Callable[[ItemT], ResultT], items: Iterable[ItemT]) -> list[ResultT]:
    """Call the function on each item, several at a time, and return the results in order."""
    with ThreadPoolExecutor(_MAX_THREADS) as threads:
        return list(threads.map(function, items))


def static_hosts(inventory: Inventory, nodes: Iterable[str]) -> dict[str, HostAddress]:
    """Return the addresses of the nodes' hosts, except those that OpenStack must boot first."""
    addresses = {}
    for node in nodes:
        host = inventory.hosts.get(node)
        if host and host.ssh and host.interface:
            addresses[node] = HostAddress(login=host.ssh, interface=host.interface)
    return addresses


class LabMachines:
    """The machines of a trial, by login.

    A machine that is a host and also runs switches is logged in to once, and has one host agent.
    """

    def __init__(
        self,
        inventory: Inventory,
        host_addresses: Mapping[str, HostAddress],
        switch_nodes: Iterable[str],
        logs: Path,
    ) -> None:
        self._inventory = inventory
        self._logs = logs
        self.host_addresses = host_addresses
        self._switch_logins: dict[str, Login] = {}
        self._names: dict[Login, str] = {}
        for node in switch_nodes:
            login = inventory.switches[node].machine
            if login:
                self._switch_logins[node] = login
                self._names.setdefault(login, f'the machine of switch "{node}"')
        for node, address in host_addresses.items():
            self._names[address.login] = f'host "{node}"'
        self.logins = list(self._names)
        self.by_login: dict[Login, LabMachine] = {}  # filled by `claim`

    @property
    def hosts(self) -> dict[str, LabMachine]:
        """Return each node's host."""
        return {node: self.by_login[address.login] for node, address in self.host_addresses.items()}

    @property
    def of_switches(self) -> dict[str, LabMachine]:
        """Return the machine on which each node's switch runs, for the switches that have one."""
        return {node: self.by_login[login] for node, login in self._switch_logins.items()}

    def claim(self, login: Login, force: bool = False) -> Leftovers:
        """Log in to one machine and reserve it. Return what an earlier run had left on it."""
        python = self._inventory.python
        ssh_options: Sequence[str] = ()
        for node, address in self.host_addresses.items():
            if address.login == login:
                python = self._inventory.hosts[node].python or python
                ssh_options = address.ssh_options
        machine = LabMachine(
            name=self._names[login],
            login=login,
            python=python,
            inventory=self._inventory,
            log=self._logs / f"machine-{self.logins.index(login) + 1}.log",
            ssh_options=ssh_options,
        )
        self.by_login[login] = machine
        return machine.claim(force)

    def close(self) -> None:
        """Restore every machine and log out. Warn about each one that could not be restored."""
        machines = list(self.by_login.values())
        outcomes = in_parallel(LabMachine.release, machines)
        for machine, is_restored in zip(machines, outcomes, strict=True):
            if not is_restored:
                warn_once(f"Run `sofbed clean` when {machine.name} is reachable again.")
