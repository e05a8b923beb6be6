"""The load that forests leave on a scenario, and the prices that follow for the next."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from sofbed.forest.costs import price
from sofbed.forest.model import Forest, Problem
from sofbed.orchestrator.scenarios.scenario import Scenario


class Loads:
    def __init__(self, scenario: Scenario, rate: float, forests: Iterable[Forest] = ()) -> None:
        self._scenario, self._rate = scenario, rate
        self._links = {(link.a, link.b): link for link in scenario.network.links}
        self._on_link, self._on_vm = Counter[tuple[str, str]](), Counter[str]()
        for forest in forests:
            self.add(forest)

    def add(self, forest: Forest) -> None:
        self._on_vm.update(vm for vm, _ in forest.vnfs)
        self._on_link.update(
            (a, b) if (a, b) in self._links else (b, a) for a, b, _ in forest.links
        )

    def priced(self, problem: Problem) -> Problem:
        links = {ends: price(self._links[ends], self._rate, n) for ends, n in self._on_link.items()}
        machines, idle = self._scenario.machines, self._scenario.problem
        vms = {vm: machines[vm].price(self._rate, n) for vm, n in self._on_vm.items()}
        return replace(problem, links={**idle.links, **links}, vms={**idle.vms, **vms})

    def busiest_link(self) -> float | None:
        shares = [
            (capacity - (link.bandwidth or 0) + self._on_link[ends] * self._rate) / capacity
            for ends, link in self._links.items()
            if (capacity := link.capacity or link.bandwidth)
        ]
        return max(shares, default=None)
