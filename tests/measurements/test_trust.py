"""Each kind of evidence against a trial, and the explanations that excuse it."""

from dataclasses import replace

import pytest

from sofbed.measurements.result import LinkRecord, Timing
from sofbed.measurements.trust import reasons_to_distrust
from tests.measurements.results import IDLE_CPU, shown_on_time, trial_result, viewer, vnf

STOPS_EARLY = shown_on_time(range(50))
ONE_DAMAGED = [*shown_on_time(range(50)), (6.0, None), *shown_on_time(range(51, 100))]
DROPS_ON_PATH = [LinkRecord("m", "d", drops=5)]
UNRELIABLE = {"reliable_delivery": False}
DEAD_VNF = replace(vnf(), stats=None)

EVIDENCE = {
    "the VNF was paused for 0.16 s": trial_result(process=vnf(cpu=replace(IDLE_CPU, pause_s=0.16))),
    "the VNF waited for a core for 61%": trial_result(
        process=vnf(cpu=replace(IDLE_CPU, waiting=0.61))
    ),
    "the cores were 96% busy": trial_result(process=vnf(cpu=replace(IDLE_CPU, busy=0.96))),
    "ovs-vswitchd waited": trial_result(health={"switch_cpu": replace(IDLE_CPU, waiting=0.8)}),
    "added up to 0.12 s of latency": trial_result(health={"latency_per_switch_s": 0.04}),
    "dropped 3 packets": trial_result(process=vnf(socket_drops=3)),
    "the VNF fell 0.6 s behind real time": trial_result(process=vnf(behind_s=0.6)),
    "held packets back for 1.1 s": trial_result(process=vnf(held_s=1.1)),
    "from the VNF to d broke": trial_result(process=vnf(broken_connections=["d"])),
    "switch s dropped 1 packets": trial_result(health={"stray_drops": {"switch s": 1}}),
    "the event at 1 s came 0.3 s late": trial_result(health={"timed_actions": [Timing(1, 1.3)]}),
    "the forest change at 1 s waited": trial_result(health={"forest_updates": [Timing(1, 2.1)]}),
    "a step of a trace came 0.3 s late": trial_result(health={"trace_late_s": 0.3}),
    "the VNF died": trial_result(health={"unplanned_deaths": ["the VNF died"]}),
    '"d" displayed 1 frames whose stamp': trial_result([viewer(frames=ONE_DAMAGED)]),
    '"d" never played the end': trial_result([viewer(frames=STOPS_EARLY)]),
    '"d" left before its player could start': trial_result(
        [viewer(frames=[], requested_s=10.6, left_s=11.5)], setup={"shortest_stay_s": 1.5}
    ),
    '"d" was still receiving': trial_result([viewer(frames=STOPS_EARLY, timed_out=True)]),
}


@pytest.mark.parametrize("reason", EVIDENCE)
def test_each_kind_of_evidence_gives_one_reason(reason):
    [found] = reasons_to_distrust(EVIDENCE[reason])
    assert reason in found


def test_a_trial_just_within_every_limit_is_trusted():
    cpu = replace(IDLE_CPU, pause_s=0.15, waiting=0.6, busy=0.95)
    health = {
        "switch_cpu": cpu,
        "latency_per_switch_s": 0.033,
        "trace_late_s": 0.25,
        "timed_actions": [Timing(1, 1.25), Timing(99, applied_s=None)],
        "forest_updates": [Timing(1, 2)],
    }
    result = trial_result(process=vnf(cpu=cpu, behind_s=0.5, held_s=1), health=health)
    assert reasons_to_distrust(result) == []


def test_a_result_with_nothing_but_playback_is_trusted():
    result = trial_result([viewer(process_ids=[], links=[])], health={"switch_cpu": None})
    assert reasons_to_distrust(replace(result, processes={})) == []


@pytest.mark.parametrize(("frames", "left_s"), [([], 12.1), (STOPS_EARLY, 11.5)])
def test_a_viewer_may_leave_once_its_player_has_had_time_or_has_started(frames, left_s):
    leaver = viewer(frames=frames, requested_s=10.5, left_s=left_s)
    assert reasons_to_distrust(trial_result([leaver], setup={"shortest_stay_s": 1.5})) == []


def test_a_vnf_that_an_event_slowed_down_may_fall_behind():
    assert reasons_to_distrust(trial_result(process=vnf(behind_s=9, throttled=True))) == []


@pytest.mark.parametrize(
    ("circumstances", "is_explained"),
    [
        ({"links": DROPS_ON_PATH, "setup": UNRELIABLE}, True),
        ({"links": [LinkRecord("m", "d", was_down=True)], "setup": UNRELIABLE}, True),
        ({"process": vnf(gaps=1)}, True),
        ({"process": DEAD_VNF}, True),
        ({"links": DROPS_ON_PATH}, False),  # TCP retransmits
        ({"links": [LinkRecord("d", "m", drops=5)], "setup": UNRELIABLE}, False),
        ({"setup": UNRELIABLE}, False),
    ],
)
@pytest.mark.parametrize("frames", [ONE_DAMAGED, STOPS_EARLY], ids=["damage", "early end"])
def test_only_lost_data_explains_damage_or_an_early_end(frames, circumstances, is_explained):
    reasons = reasons_to_distrust(trial_result([viewer(frames=frames)], **circumstances))
    assert len(reasons) == (0 if is_explained else 1)


@pytest.mark.parametrize(
    ("viewer_fields", "circumstances", "is_explained"),
    [
        ({"left_s": 6.0}, {}, True),
        ({"path_broken": True}, {"links": DROPS_ON_PATH}, True),
        ({}, {"links": DROPS_ON_PATH, "setup": {"player_drops_late_frames": True}}, True),
        ({}, {"process": vnf(throttled=True), "setup": UNRELIABLE}, True),
        ({}, {"process": vnf(throttled=True)}, False),
        ({}, {"setup": {"player_drops_late_frames": True}}, False),
    ],
)
def test_other_explanations_of_an_early_end(viewer_fields, circumstances, is_explained):
    result = trial_result([viewer(frames=STOPS_EARLY, **viewer_fields)], **circumstances)
    assert len(reasons_to_distrust(result)) == (0 if is_explained else 1)
