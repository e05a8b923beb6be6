import statistics

import pytest

from benchmarks.link_rates import FRAME_BITS, arrivals, rate, ten_links
from sofbed.topologies.network import Link
from tests.support import until


def test_ten_congested_links_each_keep_their_rate():
    links = ten_links(0.4e6)
    times, readings = arrivals(links, lambda link: 1.5 * link.bandwidth, 5)
    for link, own in zip(links, times, strict=True):
        # The median of short spans, which a moment's pause of the whole machine does not move.
        span = len(own) // 10
        typical = statistics.median(rate(own[n : n + span]) for n in range(len(own) - span))
        assert typical == pytest.approx(link.bandwidth, rel=0.03)
        assert readings.links[link.a, link.b].drops > 0
    assert readings.stray_drops == {}


def test_delay_and_loss():
    links = [Link("a", "b"), Link("c", "d", delay=0.4), Link("e", "f", loss=0.2)]
    (plain, delayed, lossy), readings = arrivals(links, lambda _: 500 * FRAME_BITS, 2)
    assert len(plain) == len(delayed) == 1000
    lags = [late - early for early, late in zip(plain, delayed, strict=True)]
    assert statistics.median(lags) == pytest.approx(0.4, abs=0.05)
    assert 740 < len(lossy) < 860
    assert readings.links["e", "f"].drops == 1000 - len(lossy)
    assert readings.links["e", "f"].bytes == len(lossy) * FRAME_BITS / 8
    assert readings.stray_drops == {}


def test_a_change_of_bandwidth_keeps_what_is_queued():
    def widen_when_all_is_queued(testbed):
        until(lambda: testbed.stop_measuring().links["a", "b"].packets > 6)
        testbed.set_bandwidth("b", "a", 1e6)

    slow = Link("a", "b", bandwidth=4 * FRAME_BITS, queue=60)  # 80 packets would take 20 s
    [times], readings = arrivals([slow], lambda _: 800 * FRAME_BITS, 0.1, widen_when_all_is_queued)
    assert len(times) == 80
    assert times[-1] - times[0] < 10
    assert readings.links["a", "b"].drops == 0
