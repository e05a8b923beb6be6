"""One draw of a simulation: every algorithm on the same scenario, as rows of a table."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

from sofbed.errors import SofbedError
from sofbed.forest.algorithms import Algorithm
from sofbed.forest.planning import Plan, infeasibility, solve
from sofbed.measurements.simulation_store import Key, Row
from sofbed.orchestrator.config.settings import DEFAULT_DURATION_S, Settings
from sofbed.orchestrator.config.sweep import SweepPoint, points
from sofbed.orchestrator.experiment import (
    Experiment,
    algorithms_of,
    at_point,
    planning_inputs,
)
from sofbed.orchestrator.parallel.bundle import UnpackedBundle
from sofbed.orchestrator.scenarios.active_forests import ActiveForests
from sofbed.orchestrator.scenarios.event_resolution import resolve_events
from sofbed.orchestrator.scenarios.forest_events import InfeasibleEventError, StreamArrival
from sofbed.orchestrator.scenarios.loads import Loads
from sofbed.orchestrator.scenarios.scenario import Scenario, sample_roles, sample_scenario


def planned(settings: str, key: Key) -> list[Row]:
    """In a worker, from a `Parcel`'s settings."""
    point, experiment, algorithms = _at(settings, key[0])
    try:
        return [point.columns | row for row in rows_of(experiment.settings, key[1], algorithms)]
    except SofbedError as error:
        where = f"{point}, " * bool(point.values)
        raise type(error)(f"with {where}repetition {key[1]}: {error}") from None


@lru_cache(maxsize=1)
def _opened(
    settings: str,
) -> tuple[UnpackedBundle, list[SweepPoint], dict[float | None, list[Algorithm]]]:
    opened = UnpackedBundle(settings)
    return opened, list(points(opened.experiment.settings.sweep)), {}


@lru_cache(maxsize=1)
def _at(settings: str, index: int) -> tuple[SweepPoint, Experiment, list[Algorithm]]:
    opened, grid, by_limit = _opened(settings)
    experiment = at_point(opened.experiment, grid[index])
    if (limit := experiment.settings.time_limit) not in by_limit:
        by_limit[limit] = algorithms_of(experiment)
    opened.require(planning_inputs(experiment, by_limit[limit]))
    return grid[index], experiment, by_limit[limit]


def rows_of(settings: Settings, repetition: int, algorithms: Sequence[Algorithm]) -> Iterator[Row]:
    scenario = sample_scenario(settings, repetition)
    steps = _events if settings.has_forest_events else _requests
    each = [steps(settings, scenario, repetition, algorithm) for algorithm in algorithms]
    for rows in zip(*each, strict=True):
        for algorithm, row in zip(algorithms, rows, strict=True):
            for figure, ratio in ("cost", "cost_ratio"), ("accumulated_cost", "accumulated_ratio"):
                if figure in row and figure in rows[0]:
                    row[ratio] = _ratio(row[figure], rows[0][figure])
            yield {"algorithm": algorithm.label, "repetition": repetition, "event": 0} | row


def _requests(
    settings: Settings, scenario: Scenario, repetition: int, algorithm: Algorithm
) -> Iterator[Row]:
    """One, or the online deployment's. A request never ends."""
    loads, total = Loads(scenario, settings.video.bitrate), 0.0
    for number in range(1, settings.online.requests + 1 if settings.online else 2):
        problem = scenario.problem
        if number > 1:
            roles = sample_roles(settings, scenario.network, repetition, number)
            problem = loads.repriced(roles.applied_to(problem))
        if unsolved := infeasibility(problem):
            row: Row = {"unsolved": unsolved[1]}
        else:
            row = _figures([plan := solve(problem, algorithm)], plan)
            loads.add(plan.forest)
            total += plan.cost
        if settings.online:
            row |= {"request": number, "accumulated_cost": total}
            row["busiest_link"] = loads.highest_link_utilisation()
        yield row


def _events(
    settings: Settings, scenario: Scenario, repetition: int, algorithm: Algorithm
) -> Iterator[Row]:
    """A row for each cue, of all forests together. None is solved after one that is not."""
    video = settings.video
    seconds = video.duration or (math.inf if video.file else DEFAULT_DURATION_S)
    if not settings.streams:
        seconds = math.inf
    lineup = ActiveForests(
        scenario, partial(solve, algorithm=algorithm), bitrate=video.bitrate, duration_s=seconds
    )
    try:
        cues, unsolved = list(resolve_events(settings, scenario, repetition)), ""
    except InfeasibleEventError as error:
        yield {"unsolved": str(error)}
        return
    for number, cue in enumerate(cues):
        row: Row = {"event": number, "at_s": cue.at, "change": cue.description}
        try:
            if not unsolved:
                lineup.apply(cue)
        except InfeasibleEventError as error:
            unsolved = str(error)
        if unsolved:
            yield row | {"unsolved": unsolved}
            continue
        plans = lineup.plans
        if settings.streams:
            playing = {cue.stream, *dict(lineup.playing(cue.at))}
            plans = {stream: plan for stream, plan in plans.items() if stream in playing}
        row |= _figures(list(plans.values()), plans[1] if number == 0 else None)
        if isinstance(cue, StreamArrival) and (
            effort := lineup.streams[cue.stream or 1].plan.forest.protocol_stats
        ):
            row |= effort._asdict()
        touched = [plans[cue.stream]] if cue.stream else plans.values()
        notes = dict.fromkeys(note for plan in touched for note in plan.forest.notes)
        yield row | {"seconds": sum(own.seconds for own in touched), "notes": " ".join(notes)}


def _ratio(cost: float, base: float) -> float | None:
    return cost / base if base else None if cost else 1.0


def _figures(plans: Sequence[Plan], alone: Plan | None) -> Row:
    """Of some forests together, and what holds only of one that an algorithm has just made."""
    links, setups, sources = [], [], []
    for problem, forest in ((plan.problem, plan.forest) for plan in plans):
        links += [problem.link_cost(a, b) for a, b, _ in forest.links]
        setups += [problem.vms[vm] for vm, _ in forest.vnfs]
        sources += [problem.source_costs.get(source, 0) for source in forest.sources(problem)]
    row: Row = {
        "cost": math.fsum(plan.cost for plan in plans),
        "link_cost": math.fsum(links),
        "setup_cost": math.fsum(setups + sources),
        "sources_used": len(sources),
        "vms_used": len(setups),
        "links_used": len(links),
        "proven": bool(alone and alone.proven),
    }
    if alone:
        row |= {"seconds": alone.seconds, "lower_bound": alone.lower_bound}
        row |= alone.forest.protocol_stats._asdict() if alone.forest.protocol_stats else {}
        row["notes"] = " ".join(alone.forest.notes)
    return row
