"""One draw of a simulation: every algorithm on the same scenario, as rows of a table."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from sofbed.errors import SofbedError
from sofbed.forest.algorithms import Algorithm
from sofbed.forest.costs import price
from sofbed.forest.model import Problem
from sofbed.forest.planning import Plan, obstacle, solve
from sofbed.measurements.simulations import Key, Row
from sofbed.orchestrator.experiment import Experiment, algorithms_of, at_point, planning_inputs
from sofbed.orchestrator.parcel import Opened
from sofbed.orchestrator.scenario import Scenario, draw, request
from sofbed.orchestrator.settings import Settings
from sofbed.orchestrator.sweep import Point, points


def planned(settings: str, key: Key) -> list[Row]:
    """In a worker, from a `Parcel`'s settings."""
    point, experiment, algorithms = _at(settings, key[0])
    try:
        return [point.columns | row for row in rows_of(experiment.settings, key[1], algorithms)]
    except SofbedError as error:
        where = f"{point}, " * bool(point.values)
        raise type(error)(f"with {where}repetition {key[1]}: {error}") from None


@lru_cache(maxsize=1)
def _opened(settings: str) -> tuple[Opened, list[Point], dict[float | None, list[Algorithm]]]:
    opened = Opened(settings)
    return opened, list(points(opened.experiment.settings.sweep)), {}


@lru_cache(maxsize=1)
def _at(settings: str, index: int) -> tuple[Point, Experiment, list[Algorithm]]:
    opened, grid, by_limit = _opened(settings)
    experiment = at_point(opened.experiment, grid[index])
    if (limit := experiment.settings.time_limit) not in by_limit:
        by_limit[limit] = algorithms_of(experiment)
    opened.require(planning_inputs(experiment, by_limit[limit]))
    return grid[index], experiment, by_limit[limit]


def rows_of(settings: Settings, repetition: int, algorithms: Sequence[Algorithm]) -> Iterator[Row]:
    scenario = draw(settings, repetition)
    histories = [_History(scenario, settings.video.bitrate) for _ in algorithms]
    for number in range(1, settings.online.requests + 1 if settings.online else 2):
        problem = scenario.problem
        if number > 1:
            problem = replace(problem, **request(settings, scenario.network, repetition, number))
        unsolved, first = obstacle(problem), None
        for algorithm, history in zip(algorithms, histories, strict=True):
            row: Row = {"algorithm": algorithm.label, "repetition": repetition}
            row |= {"request": number} if settings.online else {}
            if unsolved:
                row["unsolved"] = unsolved[1]
            else:
                plan = solve(history.priced(problem), algorithm)
                first = first or plan
                row |= _figures(plan) | {"cost_ratio": _ratio(plan.cost, first.cost)}
                history.add(plan)
            if settings.online:
                row |= {
                    "accumulated_cost": history.cost,
                    "accumulated_ratio": _ratio(history.cost, histories[0].cost),
                    "busiest_link": history.busiest_link(),
                }
            yield row


def _ratio(cost: float, base: float) -> float | None:
    return cost / base if base else None if cost else 1.0


def _figures(plan: Plan) -> Row:
    problem, forest = plan.problem, plan.forest
    sources = forest.sources(problem)
    setups = [problem.vms[vm] for vm, _ in forest.vnfs]
    return {
        "cost": plan.cost,
        "link_cost": math.fsum(problem.link_cost(a, b) for a, b, _ in forest.links),
        "setup_cost": math.fsum(setups + [problem.source_costs.get(s, 0) for s in sources]),
        "sources_used": len(sources),
        "vms_used": len(forest.vnfs),
        "links_used": len(forest.links),
        "seconds": plan.seconds,
        "lower_bound": plan.lower_bound,
        "proven": plan.proven,
        "notes": " ".join(forest.notes),
    }


class _History:
    """The load that one algorithm's earlier forests have left. A request never ends."""

    def __init__(self, scenario: Scenario, rate: float) -> None:
        self._scenario, self._rate = scenario, rate
        self._links = {(link.a, link.b): link for link in scenario.network.links}
        self._on_link, self._on_vm = Counter[tuple[str, str]](), Counter[str]()
        self.cost = 0.0

    def add(self, plan: Plan) -> None:
        self.cost += plan.cost
        self._on_vm.update(vm for vm, _ in plan.forest.vnfs)
        self._on_link.update(
            (a, b) if (a, b) in self._links else (b, a) for a, b, _ in plan.forest.links
        )

    def priced(self, problem: Problem) -> Problem:
        links = {ends: price(self._links[ends], self._rate, n) for ends, n in self._on_link.items()}
        machines = self._scenario.machines
        vms = {vm: machines[vm].price(self._rate, n) for vm, n in self._on_vm.items()}
        return replace(problem, links={**problem.links, **links}, vms={**problem.vms, **vms})

    def busiest_link(self) -> float | None:
        shares = [
            (capacity - (link.bandwidth or 0) + self._on_link[ends] * self._rate) / capacity
            for ends, link in self._links.items()
            if (capacity := link.capacity or link.bandwidth)
        ]
        return max(shares, default=None)
