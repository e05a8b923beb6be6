"""The emulated switches' controllers: one for each domain."""

from collections.abc import Iterable, Mapping, Sequence

from sofbed.testbed.flows import Rule
from sofbed.testbed.openflow.osken_client import OsKenDriver
from sofbed.testbed.openflow.profiles import Switch
from sofbed.testbed.openflow.tables import FlowTables, PortState

_FIRST_PORT = 6653
_DEADLINE_S = 30


class Controllers:
    """`domains` gives each node's. If it is empty, there is one controller."""

    def __init__(self, datapaths: Mapping[str, int], domains: Mapping[str, str]) -> None:
        self.tables: dict[OsKenDriver, FlowTables] = {}
        for number, domain in enumerate(dict.fromkeys(map(domains.get, datapaths))):
            name = "the controller" + f' of domain "{domain}"' * bool(domains)
            controller = OsKenDriver(name, ("127.0.0.1", _FIRST_PORT + number), _DEADLINE_S)
            own = (Switch(*item) for item in datapaths.items() if domains.get(item[0]) == domain)
            self.tables[controller] = FlowTables(controller, own)
        self._of = {node: own for own, tables in self.tables.items() for node in tables.switches}

    def addresses(self) -> dict[str, tuple[str, int]]:
        """Where each switch is to connect, once every controller listens."""
        for controller in self.tables:
            controller.await_listening()
        return {node: controller.address for node, controller in self._of.items()}

    def await_switches(self) -> None:
        for tables in self.tables.values():
            tables.await_switches(_DEADLINE_S)

    def install(self, rules: Sequence[Rule]) -> None:
        for tables in self.tables.values():
            tables.install([rule for rule in rules if rule.switch in tables.switches])

    def remove(self, rules: Sequence[Rule]) -> None:
        for tables in self.tables.values():
            tables.remove([rule for rule in rules if rule.switch in tables.switches])

    def ports(self, nodes: Iterable[str]) -> dict[str, dict[int, PortState]]:
        return {node: self.tables[self._of[node]].ports(node) for node in nodes}
