"""Plan one instance with every algorithm, and describe the forests as rows of `plans.csv`."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from sofbed.forest.algorithms import Algorithm
from sofbed.forest.planning import Plan, infeasibility, solve
from sofbed.orchestrator.config.settings import DEFAULT_DURATION_S, Settings
from sofbed.orchestrator.scenarios.active_forests import ActiveForests
from sofbed.orchestrator.scenarios.event_resolution import resolve_events
from sofbed.orchestrator.scenarios.forest_events import (
    FIRST_STREAM,
    ForestEvent,
    InfeasibleEventError,
    ResourceEvent,
    StreamArrival,
)
from sofbed.orchestrator.scenarios.loads import Loads
from sofbed.orchestrator.scenarios.scenario import Scenario, sample_roles, sample_scenario

if TYPE_CHECKING:  # the store imports pandas, which a worker does not need
    from sofbed.measurements.simulation_store import Row

# The columns that are compared with the first algorithm's, and the column of each ratio.
_RATIO_COLUMNS = {"cost": "cost_ratio", "accumulated_cost": "accumulated_ratio"}


def instance_rows(
    settings: Settings, repetition: int, algorithms: Sequence[Algorithm]
) -> Iterator[Row]:
    """Yield a row for each algorithm, at each event or online request of one repetition."""
    scenario = sample_scenario(settings, repetition)
    plan_rows = _event_rows if settings.has_later_forest_events else _request_rows
    row_iterators = [
        plan_rows(settings, scenario, repetition, algorithm) for algorithm in algorithms
    ]
    for rows in zip(*row_iterators, strict=True):
        baseline_row = rows[0]
        for algorithm, row in zip(algorithms, rows, strict=True):
            for column, ratio_column in _RATIO_COLUMNS.items():
                if column in row and column in baseline_row:
                    row[ratio_column] = _cost_ratio(row[column], baseline_row[column])
            yield {"algorithm": algorithm.label, "repetition": repetition, "event": 0} | row


def _cost_ratio(cost: float, baseline_cost: float) -> float | None:
    """Return the ratio of two costs: 1 if both are 0, and None if only the baseline is 0."""
    if baseline_cost:
        return cost / baseline_cost
    return None if cost else 1.0


def _request_rows(
    settings: Settings, scenario: Scenario, repetition: int, algorithm: Algorithm
) -> Iterator[Row]:
    """Yield a row for each online request, or a single row if the experiment is not online.

    A request never ends, so each is planned on the load of all the earlier ones.
    """
    request_count = settings.online.requests if settings.online else 1
    loads = Loads(scenario, settings.video.bitrate)
    accumulated_cost = 0.0
    for request in range(1, request_count + 1):
        problem = scenario.problem
        if request > 1:
            roles = sample_roles(settings, scenario.network, repetition, request)
            problem = loads.repriced(roles.applied_to(problem))
        row: Row
        obstacle = infeasibility(problem)
        if obstacle:
            _, cause = obstacle
            row = {"unsolved": cause}
        else:
            plan = solve(problem, algorithm)
            row = _cost_columns([plan]) | _solver_columns(plan)
            loads.add(plan.forest)
            accumulated_cost += plan.cost
        if settings.online:
            row["request"] = request
            row["accumulated_cost"] = accumulated_cost
            row["busiest_link"] = loads.highest_link_utilisation()
        yield row


def _event_rows(
    settings: Settings, scenario: Scenario, repetition: int, algorithm: Algorithm
) -> Iterator[Row]:
    """Yield a row for each forest event. From an impossible event on, the rows are unsolved."""
    try:
        events = list(resolve_events(settings, scenario, repetition))
    except InfeasibleEventError as error:
        yield {"unsolved": str(error)}
        return
    forests = ActiveForests(
        scenario,
        partial(solve, algorithm=algorithm),
        bitrate=settings.video.bitrate,
        duration_s=_stream_duration_s(settings),
    )
    unsolved_cause = None
    for number, event in enumerate(events):
        row: Row = {"event": number, "at_s": event.at, "change": event.description}
        if unsolved_cause is None:
            try:
                forests.apply(event)
            except InfeasibleEventError as error:
                unsolved_cause = str(error)
        if unsolved_cause is None:
            yield row | _columns_after(event, forests)
        else:
            yield row | {"unsolved": unsolved_cause}


def _stream_duration_s(settings: Settings) -> float:
    """Return how long a stream lasts in a simulation.

    An experiment's only stream never ends, so that its events may have any times. A simulation
    does not open the video's file, so a stream does not end either if only the file has a length.
    """
    if not settings.streams:
        return math.inf
    if settings.video.duration:
        return settings.video.duration
    return math.inf if settings.video.file else DEFAULT_DURATION_S


def _columns_after(event: ForestEvent, forests: ActiveForests) -> Row:
    """Return the total cost of the streams that play after an event, and what the event took."""
    counted_streams = {event.stream, *forests.playing(event.at)}
    plans = {stream: plan for stream, plan in forests.plans.items() if stream in counted_streams}
    row = _cost_columns(plans.values())
    if isinstance(event, StreamArrival) and event.stream == FIRST_STREAM:
        row |= _solver_columns(plans[event.stream])
    elif isinstance(event, StreamArrival):
        row |= _protocol_columns(plans[event.stream])

    is_for_all_streams = isinstance(event, ResourceEvent)
    new_plans = [
        plan for stream, plan in plans.items() if is_for_all_streams or stream == event.stream
    ]
    distinct_notes = dict.fromkeys(note for plan in new_plans for note in plan.forest.notes)
    row["seconds"] = sum(plan.seconds for plan in new_plans)
    row["notes"] = " ".join(distinct_notes)
    return row


def _cost_columns(plans: Collection[Plan]) -> Row:
    """Return the total cost and size of some forests."""
    link_costs: list[float] = []
    vnf_costs: list[float] = []
    source_costs: list[float] = []
    for plan in plans:
        problem = plan.problem
        link_costs += [problem.link_cost(arc.tail, arc.head) for arc in plan.forest.links]
        vnf_costs += [problem.vms[vnf.vm] for vnf in plan.forest.vnfs]
        source_costs += [problem.source_costs.get(node, 0) for node in plan.forest.sources(problem)]
    return {
        "cost": math.fsum(plan.cost for plan in plans),
        "link_cost": math.fsum(link_costs),
        "setup_cost": math.fsum(vnf_costs + source_costs),
        "sources_used": len(source_costs),
        "vms_used": len(vnf_costs),
        "links_used": len(link_costs),
        "proven": False,  # unless `_solver_columns` says otherwise
    }


def _solver_columns(plan: Plan) -> Row:
    """Return the columns that apply only to a single forest that an algorithm has just planned."""
    return {
        "proven": plan.proven,
        "seconds": plan.seconds,
        "lower_bound": plan.lower_bound,
        **_protocol_columns(plan),
        "notes": " ".join(plan.forest.notes),
    }


def _protocol_columns(plan: Plan) -> Row:
    """Return the rounds, messages and bytes of distributed planning, if there was any."""
    stats = plan.forest.protocol_stats
    return stats._asdict() if stats else {}
