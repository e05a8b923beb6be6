import pytest

from sofbed.orchestrator.config.events import Adaptation
from sofbed.orchestrator.deployment.model import Connection, Process
from sofbed.orchestrator.runtime.monitor import EVERY_S, Sample, Watch
from sofbed.testbed.interface import PortStats
from sofbed.vnfs.messages import ProcessStatus
from sofbed.vnfs.mpegts import PTS_HZ

SOURCE, VNF = Process("source", "source", "s", ()), Process("vnf", "transcoder", "m", ())


def alarms(seconds, tcp=False, fallen=(), **figures):
    """With their times. Each figure is a function of the time, in place of a healthy one."""
    watch, found = Watch(Adaptation(after="1s", hold="5s")), []
    feeds = {VNF: Connection("", SOURCE, ("s", "m"), 10_000 if tcp else None)}
    for at in (n * EVERY_S for n in range(int(seconds / EVERY_S))):
        now = {"up": True, "bytes": 1e5 * at, "drops": 0, "queued": 0, "lag": 0, "behind": 0}
        now |= {name: figure(at) for name, figure in figures.items()}
        statuses = {
            SOURCE: ProcessStatus(sent_pts=(at + 99) * PTS_HZ),
            VNF: ProcessStatus(
                received_pts=(at + 99 - now.pop("lag")) * PTS_HZ, behind_s=now.pop("behind")
            ),
        }
        sample = Sample(at, {("s", "m"): PortStats(**now)}, statuses)
        found += [(at, alarm.text) for alarm in watch.look(sample, feeds, fallen)]
    return found


@pytest.mark.parametrize(
    "figures",
    [
        {},
        {"drops": lambda at: 9 * (at > 2)},
        {"bytes": lambda at: 0},
        {"tcp": True, "queued": lambda at: 9000},
        {"tcp": True, "queued": lambda at: 9000, "lag": lambda at: 9 - at},
        {"tcp": True, "lag": lambda at: at},
        {"behind": lambda at: 1},
    ],
    ids=["calm", "one burst", "idle", "a queue", "catching up", "no link's fault", "a steady debt"],
)
def test_what_harms_no_viewer_raises_no_alarm(figures):
    assert alarms(4, **figures) == []


@pytest.mark.parametrize(
    ("figures", "at", "text"),
    [
        ({"up": lambda at: at < 2}, 2, "is down"),
        ({"bytes": lambda at: min(at, 2), "drops": lambda at: at > 2}, 2.5, "carries nothing"),
        ({"drops": lambda at: max(0, at - 2)}, 2.75, "is congested"),
        ({"tcp": True, "queued": lambda at: 9000, "lag": lambda at: at / 3}, 1, "is congested"),
        ({"behind": lambda at: at / 2}, 1, "0.5 s behind"),
        ({"fallen": [VNF]}, 0, "is dead"),
    ],
)
def test_trouble_raises_one_alarm_in_time(figures, at, text):
    [alarm] = alarms(4, **figures)
    assert alarm[0] == at and alarm[1].endswith(text)


def test_a_port_that_comes_up_again_is_told_of():
    found = alarms(4, up=lambda at: not 1 <= at < 2)
    assert [(at, text.partition('" is ')[2]) for at, text in found] == [
        (1, "down"),
        (2, "up again"),
    ]


def test_a_part_that_relapses_is_held_twice_as_long_each_time():
    assert [at for at, _ in alarms(60, drops=lambda at: at)] == [1, 6, 16, 36]
