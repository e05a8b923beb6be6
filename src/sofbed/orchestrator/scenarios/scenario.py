"""One repetition's network and roles, with everything random drawn from the seed."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sofbed.forest.costs import VmCostModel, price
from sofbed.forest.distributed import domains
from sofbed.forest.model import Problem
from sofbed.orchestrator.config.events import named_domains
from sofbed.orchestrator.config.roles import RandomNodes, RandomSources, Vm, VmGroup
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.config.topology import LinkSpec, SomeNodes, Topology, written
from sofbed.orchestrator.scenarios.rng import SeededRng
from sofbed.topologies.network import Link, Network, Pair
from sofbed.topologies.traces import Trace
from sofbed.units import format_rate, format_share


@dataclass(frozen=True)
class Scenario:
    network: Network
    problem: Problem
    machines: Mapping[str, VmCostModel] = field(compare=False)

    def as_settings(self, changing: Collection[Pair] = (), loads: bool = False) -> dict[str, Any]:
        """The settings that give this very scenario, with nothing left to draw.

        With `loads`, VMs keep their capacities, for the prices of later streams.
        """
        problem, topology = self.problem, written(self.network)
        for link, entry in zip(self.network.links, topology["links"], strict=True):
            if not link.bandwidth and link.pair not in changing:
                entry.pop("queue", None)
        vms: dict[str, dict[str, Any]] = {vm: {"cost": cost} for vm, cost in problem.vms.items()}
        for vm, machine in self.machines.items():
            if loads and machine.capacity:
                load, capacity = format_share(machine.load), format_rate(machine.capacity)
                vms[vm] = {"capacity": capacity, "load": load, "multiple": machine.multiple}
            vms[vm] |= {"slots": machine.slots} if machine.slots > 1 else {}
        roles = problem.sources, problem.destinations, problem.source_costs
        return {"topology": topology, **written_roles(*roles), "vms": vms}


def written_roles(
    sources: Collection[str], destinations: Collection[str], source_costs: Mapping[str, float]
) -> dict[str, Any]:
    priced = {node: {"cost": source_costs.get(node, 0)} for node in sources}
    return {
        "sources": priced if source_costs else list(sources),
        "destinations": list(destinations),
    }


def sample_scenario(settings: Settings, repetition: int) -> Scenario:
    dice = SeededRng(f"{settings.seed}/{repetition}")
    network, vms = _with_vms(settings, _network(settings.topology, dice), dice)
    machines = {node: _machine(node, vm, dice) for node, vm in vms.items()}
    rate = settings.video.bitrate
    problem = Problem(
        nodes=network.nodes,
        links={(k.a, k.b): price(k, rate) for k in network.links if k.bandwidth != 0},
        vms={node: machine.price(rate) for node, machine in machines.items()},
        chain_length=len(settings.chain),
        slots={node: machine.slots for node, machine in machines.items() if machine.slots > 1},
        **request(settings, network, repetition, 1),
    )
    if isinstance(count := settings.domains, int):
        problem = replace(problem, domains=domains.partition(problem, count))
    elif named := named_domains(settings.domains):
        homes = {node: name for name, nodes in named.items() for node in nodes}
        problem = replace(problem, domains=domains.completed(problem, homes))
    return Scenario(network, problem, machines)


def request(settings: Settings, network: Network, repetition: int, number: int) -> dict[str, Any]:
    """The fields of a `Problem` that each online request draws afresh."""
    dice = SeededRng(f"{settings.seed}/{repetition}" + f"/{number}" * (number > 1))
    ends = {"sources": settings.sources, "destinations": settings.destinations}
    chosen = {key: tuple(role) for key, role in ends.items() if not isinstance(role, RandomNodes)}
    for key, role in ends.items():
        if isinstance(role, RandomNodes):
            taken = {node for nodes in chosen.values() for node in nodes if not role.among}
            free = [node for node in among(role.among, settings, network) if node not in taken]
            chosen[key] = dice.nodes(free, role.random, key)
    sources = settings.sources
    priced = dict.fromkeys(chosen["sources"], sources) if isinstance(sources, RandomSources) else {}
    costs = {
        node: dice.figure(source.cost or 0.0, 6, "source", node)
        for node, source in (sources if isinstance(sources, dict) else priced).items()
    }
    return {**chosen, "source_costs": {node: cost for node, cost in costs.items() if cost}}


def among(which: str | None, settings: Settings, network: Network) -> tuple[str, ...]:
    centres = network.data_centres if which == "data-centres" else ()
    return centres or settings.topology.all_nodes


def _network(topology: Topology, dice: SeededRng) -> Network:
    base, centres = topology.base_network, topology.data_centres
    if isinstance(centres, SomeNodes):
        centres = dice.nodes(topology.all_nodes, centres.random, "data centres")
    return Network(
        tuple(_link(link, dice) for link in topology.described.values()),
        topology.all_nodes,
        centres or base.data_centres,
        {**base.positions, **(topology.positions or {})},
        topology.description,
    )


def _link(link: LinkSpec, dice: SeededRng) -> Link:
    a, b, cost, capacity, bandwidth, delay, loss, queue, entry = link
    ends, trace = sorted((a, b)), None
    if entry:
        start = dice.figure(entry.start, 3, "start", *ends)
        trace = Trace(entry.file, entry.scale, entry.step, start)
        bandwidth = min(max(round(trace.mean), 1e3), capacity or math.inf)
    return Link(
        a,
        b,
        None if cost is None else dice.figure(cost, 6, "cost", *ends),
        capacity,
        capacity if bandwidth is None else dice.figure(bandwidth, -3, "bandwidth", *ends),
        delay,
        loss,
        queue,
        trace,
    )


def _with_vms(
    settings: Settings, network: Network, dice: SeededRng
) -> tuple[Network, dict[str, Vm]]:
    vms = settings.vms
    if isinstance(vms, dict):
        return network, vms
    if not isinstance(vms, VmGroup):
        return network, dict.fromkeys(network.nodes if isinstance(vms, str) else vms, Vm())
    centres = among("data-centres", settings, network)
    if vms.random:
        nodes = dice.nodes(among(vms.among, settings, network), vms.random, "vms")
    elif vms.attached:
        stem, taken = "vm", set(network.nodes)
        while taken.intersection(nodes := tuple(f"{stem}{n + 1}" for n in range(vms.attached))):
            stem += "_"
        homes = [centres[dice.below(len(centres), "home", vm)] for vm in nodes]
        links = tuple(Link(home, vm, cost=0.0) for home, vm in zip(homes, nodes, strict=True))
        network = replace(network, links=network.links + links)
    else:
        nodes = network.nodes if vms.each == "node" else centres
    return network, dict.fromkeys(nodes, vms)


def _machine(node: str, vm: Vm, dice: SeededRng) -> VmCostModel:
    return VmCostModel(
        dice.figure(vm.cost or 0.0, 6, "vm", node),
        vm.capacity,
        dice.figure(vm.load or 0.0, 6, "load", node),
        1.0 if vm.multiple is None else vm.multiple,
        vm.slots or 1,
    )
