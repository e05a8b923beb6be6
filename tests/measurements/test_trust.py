import pytest

from sofbed.measurements.trust import doubts

CALM = {"pause_s": 0.01, "waiting": 0.1, "busy": 0.5}


def evidence(process=None, **others):
    report = {"name": "the VNF", "cpu": CALM, "socket_drops": 0, "behind_s": 0.1} | (process or {})
    return {
        "processes": [report],
        "switch_cpu": CALM,
        "switch_delay_s": 0.01,
        "stray_drops": {},
        "events": [{"at_s": 1, "applied_s": 1.02}, {"at_s": 99, "applied_s": None}],
        "trace_late_s": 0.02,
        "changes": [{"at_s": 1, "applied_s": 1.5}],
        "deaths": [],
        "cut_off": [],
        "unplayed": [],
        "unexplained_damage": {},
    } | others


def test_calm_evidence_raises_no_doubt():
    assert list(doubts(evidence())) == []


@pytest.mark.parametrize(
    ("found", "reason"),
    [
        (evidence({"cpu": CALM | {"pause_s": 0.3}}), "the VNF was paused for 0.30 s"),
        (evidence({"cpu": CALM | {"busy": 0.99}}), "99% busy"),
        (evidence(switch_cpu=CALM | {"waiting": 0.8}), "the switch daemon waited"),
        (evidence(switch_delay_s=0.4), "added up to 0.40 s"),
        (evidence({"socket_drops": 3}), "dropped 3 packets"),
        (evidence({"behind_s": 2}), "the VNF fell 2.0 s behind"),
        (evidence({"held_s": 2}), "held packets back"),
        (evidence({"broken_connections": ["d"]}), "to d broke"),
        (evidence(stray_drops={"switch s": 1}), "switch s dropped 1"),
        (evidence(events=[{"at_s": 1, "applied_s": 2}]), "1.0 s late"),
        (evidence(unplayed=["d"]), "never played the end"),
        (evidence(deaths=["the VNF died"]), "the VNF died"),
        (evidence(changes=[{"at_s": 1, "applied_s": 3}]), "waited 2.0 s"),
        (evidence(cut_off=["d"]), "timeout"),
        (evidence(unexplained_damage={"d": 4}), "4 pictures"),
    ],
)
def test_each_kind_of_evidence_raises_one_doubt(found, reason):
    [doubt] = doubts(found)
    assert reason in doubt
