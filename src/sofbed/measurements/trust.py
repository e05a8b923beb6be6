"""Whether the testbed itself may have caused what the viewers saw."""

from collections.abc import Iterator
from typing import Any, TypedDict

from sofbed.cpu import CpuEvidence

PAUSE_S = 0.15  # with one frame's time, nearly enough to be a stall by itself
WAITING = 0.6
BUSY = 0.95
SWITCH_DELAY_S = 0.1  # TCP's slow start can make several times as much startup of it
BEHIND_S = 0.5  # half of the player's default buffer
LATE_EVENT_S = 0.25
QUEUED_S = 1.0  # behind an earlier change, which a joiner would have in its startup


class Evidence(TypedDict):
    processes: list[dict[str, Any]]  # each one's report, with its `name`
    switch_cpu: CpuEvidence | None
    switch_delay_s: float  # what emulated switches add to the longest way
    stray_drops: dict[str, int]  # by place
    events: list[dict[str, Any]]  # with `at_s` and `applied_s`
    changes: list[dict[str, float]]  # likewise, for when each began
    trace_late_s: float
    deaths: list[str]  # that no event asked for, and that adaptation made up for
    cut_off: list[str]  # viewers
    unexplained_damage: dict[str, int]  # pictures, by viewer, on routes that lost no data
    unplayed: list[str]  # viewers that never played the end, on routes that lost no data


def doubts(evidence: Evidence) -> Iterator[str]:
    """One sentence for each reason to distrust a trial."""
    yield from _starvation(evidence)
    yield from evidence["deaths"]
    for place, count in evidence["stray_drops"].items():
        yield f"{place} dropped {count} packets, which no link setting asked for"
    for report in evidence["processes"]:
        name = report["name"]
        if report["socket_drops"]:
            yield f"sockets beside {name} dropped {report['socket_drops']} packets"
        if report.get("behind_s", 0) > BEHIND_S and not report.get("throttled"):
            yield f"{name} fell {report['behind_s']:.1f} s behind real time"
        if report.get("held_s", 0) > 2 * BEHIND_S:
            yield f"{name} held packets back for {report['held_s']:.1f} s"
        for client in report.get("broken_connections", ()):
            yield f"the connection from {name} to {client} broke"
    for event in evidence["events"]:
        if event["applied_s"] and (late := event["applied_s"] - event["at_s"]) > LATE_EVENT_S:
            yield f"the event at {event['at_s']:g} s came {late:.1f} s late"
    for change in evidence["changes"]:
        if (late := change["applied_s"] - change["at_s"]) > QUEUED_S:
            yield f"the change at {change['at_s']:g} s waited {late:.1f} s for an earlier one"
    if (late := evidence["trace_late_s"]) > LATE_EVENT_S:
        yield f"a step of a trace came {late:.1f} s late"
    for viewer, count in evidence["unexplained_damage"].items():
        yield (
            f'"{viewer}" showed {count} pictures whose stamp was unreadable although no data was '
            "lost: a VNF may have ruined it"
        )
    for viewer in evidence["unplayed"]:
        yield f'"{viewer}" never played the end of the video although no data was lost'
    for viewer in evidence["cut_off"]:
        yield f'the timeout ended the trial while "{viewer}" was still receiving'


def _starvation(evidence: Evidence) -> Iterator[str]:
    meters: dict[str, CpuEvidence] = {r["name"]: r["cpu"] for r in evidence["processes"]}
    if evidence["switch_cpu"]:
        meters["the switch daemon"] = evidence["switch_cpu"]
    name = max(meters, key=lambda name: meters[name]["pause_s"])
    if (pause := meters[name]["pause_s"]) > PAUSE_S:
        yield f"CPU starvation: {name} was paused for {pause:.2f} s"
    name = max(meters, key=lambda name: meters[name]["waiting"])
    if (waiting := meters[name]["waiting"]) > WAITING:
        yield f"CPU starvation: {name} waited for a core for {waiting:.0%} of a second"
    if (busy := max(meter["busy"] for meter in meters.values())) > BUSY:
        yield f"CPU starvation: the cores were {busy:.0%} busy for two seconds"
    if (delay := evidence["switch_delay_s"]) > SWITCH_DELAY_S:
        yield f"CPU starvation: the switch daemon added up to {delay:.2f} s to a packet's way"
