"""Removes what a killed run left on a lab. This is `sofbed clean`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sofbed.errors import ProgressCallback, TrialError
from sofbed.testbed.lab import controller, openstack
from sofbed.testbed.lab.hosts import LabMachines, in_parallel, static_hosts
from sofbed.testbed.lab.inventory import Inventory
from sofbed.testbed.lab.inventory_values import Login
from sofbed.testbed.openflow.tables import FlowTables


def clean_lab(inventory: Inventory, logs: Path, report: ProgressCallback) -> None:
    """Clean the machines, the OpenStack servers and the switches, and report what was removed.

    A part that cannot be reached does not stop the rest. One `TrialError` at the end names them.
    """
    errors: list[TrialError] = []
    _clean_machines(inventory, logs, report, errors)
    with _collect_error(errors):
        for name in openstack.delete_leftover_servers(inventory):
            report(f"OpenStack: deleted {name}")
    with _collect_error(errors):
        _clean_switches(inventory, logs, report, errors)
    if errors:
        causes = dict.fromkeys(map(str, errors))
        raise TrialError("\n".join(["Some parts of the lab could not be cleaned:", *causes]))


def count_flow_entries(count: int) -> str:
    """Return a number of flow entries and groups in words, for a message."""
    return "1 flow entry or group" if count == 1 else f"{count} flow entries and groups"


def _clean_machines(
    inventory: Inventory, logs: Path, report: ProgressCallback, errors: list[TrialError]
) -> None:
    nodes = list(inventory.switches)
    machines = LabMachines(inventory, static_hosts(inventory, nodes), nodes, logs)

    def clean_machine(login: Login) -> None:
        with _collect_error(errors):
            leftovers = machines.claim(login, force=True)
            if leftovers.processes or leftovers.changes:
                report(
                    f"{machines.by_login[login].name}: processes ended: {leftovers.processes}, "
                    f"network changes undone: {leftovers.changes}"
                )

    with closing(machines):
        in_parallel(clean_machine, machines.logins)


def _clean_switches(
    inventory: Inventory, logs: Path, report: ProgressCallback, errors: list[TrialError]
) -> None:
    nodes = list(inventory.switches)
    with (
        controller.open_driver(inventory, logs) as driver,
        controller.open_tunnels(inventory, nodes, logs) as tunnel_errors,
    ):
        errors.extend(tunnel_errors)
        tables = FlowTables(driver, map(inventory.switch, nodes))
        with _collect_error(errors):
            tables.await_switches(inventory.timeout, inventory.datapath_ids)
        for node in nodes:
            with _collect_error(errors):
                removed = tables.clear(node)
                if removed:
                    report(f'switch "{node}": removed {count_flow_entries(removed)}')


@contextmanager
def _collect_error(errors: list[TrialError]) -> Iterator[None]:
    """Add a `TrialError` of the block to `errors`, and continue after the block."""
    try:
        yield
    except TrialError as error:
        errors.append(error)
