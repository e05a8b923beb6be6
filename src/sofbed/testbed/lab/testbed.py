"""A lab, for the length of a command: taken, checked, deployed on and cleaned."""

import fcntl
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sofbed.errors import InputError, ProgressCallback, TrialError, warn_once
from sofbed.testbed.lab import cloud, controller, hosts
from sofbed.testbed.lab.deployed import LabTestbed
from sofbed.testbed.lab.inventory import Inventory, Login
from sofbed.testbed.openflow.tables import Driver, FlowTables
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Network


@contextmanager
def lock_lab(inventory: Inventory) -> Iterator["Lab"]:
    path = inventory.path
    with path.open() as lock, tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another command is using {path}") from None
        except OSError:
            pass  # NFS locks only what is open for writing. The stewards have locks too
        yield Lab(inventory, Path(scratch), stack)


class Lab:
    """The controller is kept between trials, as a switch may take a minute to connect again."""

    def __init__(self, inventory: Inventory, scratch: Path, control: ExitStack) -> None:
        self.inventory, self._scratch, self._control = inventory, scratch, control
        self._driver: Driver | None = None
        self._controlled: list[str] = []
        self._ours: set[str] = set()  # the switches on which all that bears our cookie is ours

    @contextmanager
    def testbed(self, spec: TestbedSpec, logs: Path) -> Iterator[LabTestbed]:
        inventory, nodes = self.inventory, list(spec.network.nodes)
        try:
            with ExitStack() as stack:
                tables = self._tables(nodes)
                reaches = hosts.static_hosts(inventory, spec.hosts)
                reaches |= stack.enter_context(cloud.booted(inventory, spec.hosts, logs))
                machines = hosts.Machines(inventory, reaches, nodes, logs)
                stack.enter_context(machines.leaving())
                hosts.each(machines.claim, machines.logins)
                tables.await_switches(inventory.timeout, self._datapaths())
                self._require_empty(tables)
                stack.callback(_sweep, tables)
                deployed = LabTestbed(inventory, spec, tables, machines)
                stack.callback(deployed.halt)
                yield deployed
        except BaseException:
            self._control.close()  # which may be what has failed
            self._driver = None
            raise

    def check(self, spec: TestbedSpec | None = None) -> list[str]:
        """Try the hosts that need no booting, the switches and the cables. Says what was found."""
        inventory = self.inventory
        if spec is None:
            network = Network(
                tuple(
                    Link(c.a, c.b, bandwidth=c.bandwidth, delay=c.delay, loss=c.loss)
                    for c in inventory.cables
                ),
                tuple(inventory.switches),
            )
            kinds = {node: frozenset(own.roles) for node, own in inventory.hosts.items()}
            spec = TestbedSpec(
                network, tuple(hosts.static_hosts(inventory, kinds)), process_kinds=kinds
            )
        with self.testbed(spec, self._scratch) as deployed:
            deployed.prepare_links()
        network = spec.network
        untried = [link for link in network.links if link.pair not in deployed.tried]
        return [
            f"{len(network.nodes)} switches and {len(spec.hosts)} hosts answer, and "
            f"{len(deployed.tried)} of {len(network.links)} cables are as stated.",
            *(f'Untried, as it is on no way between hosts: "{k.a}" to "{k.b}".' for k in untried),
        ]

    def clean(self, say: ProgressCallback) -> None:
        """Whatever cannot be reached is named at the end, after the rest is done."""
        inventory, nodes = self.inventory, list(self.inventory.switches)
        failures: list[TrialError] = []

        @contextmanager
        def trying() -> Iterator[None]:
            try:
                yield
            except TrialError as error:
                failures.append(error)

        def clean_machine(login: Login) -> None:
            with trying():
                if any(left := machines.claim(login, by_force=True)):
                    name = machines.all[login].name
                    say(f"{name}: ended {left[0]} processes, undid {left[1]} changes")

        machines = hosts.Machines(
            inventory, hosts.static_hosts(inventory, nodes), nodes, self._scratch
        )
        with machines.leaving():
            hosts.each(clean_machine, machines.logins)
        with trying():
            for name in cloud.clean(inventory):
                say(f"OpenStack: deleted {name}")
        with trying():
            driver = controller.driver(inventory, self._control, self._scratch)
            tunnels = controller.tunnels(inventory, nodes, self._scratch)
            failures += self._control.enter_context(tunnels)
            tables = FlowTables(driver, map(inventory.switch, nodes))
            with trying():
                tables.await_switches(inventory.timeout, self._datapaths())
            for node in nodes:
                with trying():
                    if count := tables.clear(node):
                        say(f'switch "{node}": removed {count} rules and groups')
        if failures:
            causes = dict.fromkeys(map(str, failures))
            raise TrialError("\n".join(["Not all could be cleaned:", *causes]))

    def _tables(self, nodes: list[str]) -> FlowTables:
        if not self._driver or not set(nodes) <= set(self._controlled):
            self._control.close()
            self._controlled = list(dict.fromkeys(self._controlled + nodes))
            self._driver = controller.driver(self.inventory, self._control, self._scratch)
            tunnels = controller.tunnels(self.inventory, self._controlled, self._scratch)
            for error in self._control.enter_context(tunnels):
                raise error
        return FlowTables(self._driver, map(self.inventory.switch, nodes))

    def _datapaths(self) -> Iterable[int]:
        return [own.datapath for own in self.inventory.switches.values()]

    def _require_empty(self, tables: FlowTables) -> None:
        """Through an outside controller, a colleague's run could be using them."""
        for node, switch in tables.switches.items():
            if node in self._ours:
                tables.clear(node)
            elif left := tables.leftovers(node):
                raise TrialError(
                    f"{switch} holds {len(left)} rules of another run. If that is dead, run "
                    f"`sofbed clean {self.inventory.path}`"
                )
        self._ours.update(tables.switches)


def _sweep(tables: FlowTables) -> None:
    for node, switch in tables.switches.items():
        try:
            tables.clear(node)
        except TrialError:
            warn_once(f"Run `sofbed clean` once {switch} is back.")
