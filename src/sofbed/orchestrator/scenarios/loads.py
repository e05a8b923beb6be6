"""Track the load that forests put on links and VMs, and the costs that result for the next one."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from sofbed.forest.costs import price
from sofbed.forest.model import Forest, Problem
from sofbed.orchestrator.scenarios.scenario import Scenario


class Loads:
    """The load of some forests on one scenario.

    Each stage on a link, and each VNF on a VM, adds `bitrate`. A link's two directions add up.
    """

    def __init__(self, scenario: Scenario, bitrate: float, forests: Iterable[Forest] = ()) -> None:
        self._scenario = scenario
        self._bitrate = bitrate
        self._links = {(link.a, link.b): link for link in scenario.network.links}
        self._stages_on_link: Counter[tuple[str, str]] = Counter()
        self._vnfs_on_vm: Counter[str] = Counter()
        for forest in forests:
            self.add(forest)

    def add(self, forest: Forest) -> None:
        """Add the load of one more forest."""
        for vnf in forest.vnfs:
            self._vnfs_on_vm[vnf.vm] += 1
        for a, b, _ in forest.links:
            ends = (a, b) if (a, b) in self._links else (b, a)
            self._stages_on_link[ends] += 1

    def repriced(self, problem: Problem) -> Problem:
        """Return `problem` with the costs that its links and VMs have under this load."""
        unloaded = self._scenario.problem
        link_costs = dict(unloaded.links)
        for ends, stage_count in self._stages_on_link.items():
            link_costs[ends] = price(self._links[ends], self._bitrate, stage_count)
        vm_costs = dict(unloaded.vms)
        for vm, vnf_count in self._vnfs_on_vm.items():
            vm_costs[vm] = self._scenario.vm_cost_models[vm].price(self._bitrate, vnf_count)
        return replace(problem, links=link_costs, vms=vm_costs)

    def highest_link_utilisation(self) -> float | None:
        """Return the highest ratio of load to capacity of any link, or None if none is limited."""
        utilisations = []
        for ends, link in self._links.items():
            capacity = link.capacity or link.bandwidth
            if capacity:
                # A link's bandwidth is the part of its capacity that other traffic leaves free.
                other_traffic = capacity - (link.bandwidth or 0)
                load = other_traffic + self._stages_on_link[ends] * self._bitrate
                utilisations.append(load / capacity)
        return max(utilisations, default=None)
