"""Emulated links have the bandwidth, delay and loss that they are given."""

import statistics

import pytest

from benchmarks.link_rates import FRAME_BITS, measure_arrivals, ten_links, throughput_bps
from sofbed.topologies.network import Link
from tests.support import until


def median_throughput_bps(arrival_times):
    """Return the median over short windows, which a brief pause of the machine does not change."""
    window = len(arrival_times) // 10
    starts = range(len(arrival_times) - window)
    return statistics.median(throughput_bps(arrival_times[n : n + window]) for n in starts)


def test_ten_congested_links_each_keep_their_rate():
    links = ten_links(step_bps=0.4e6)
    times_by_link, stats = measure_arrivals(links, lambda link: 1.5 * link.bandwidth, seconds=5)
    for link, arrival_times in zip(links, times_by_link, strict=True):
        assert median_throughput_bps(arrival_times) == pytest.approx(link.bandwidth, rel=0.03)
        assert stats.links[link.a, link.b].drops > 0
    assert stats.stray_drops == {}


def test_delay_and_loss():
    links = [Link("a", "b"), Link("c", "d", delay=0.4), Link("e", "f", loss=0.2)]
    times_by_link, stats = measure_arrivals(links, lambda _: 500 * FRAME_BITS, seconds=2)
    plain, delayed, lossy = times_by_link
    assert len(plain) == len(delayed) == 1000
    delays = [late - early for early, late in zip(plain, delayed, strict=True)]
    assert statistics.median(delays) == pytest.approx(0.4, abs=0.05)
    assert 740 < len(lossy) < 860
    assert stats.links["e", "f"].drops == 1000 - len(lossy)
    assert stats.links["e", "f"].bytes == len(lossy) * FRAME_BITS / 8
    assert stats.stray_drops == {}


def test_a_change_of_bandwidth_keeps_what_is_queued():
    def raise_bandwidth_when_all_is_queued(testbed):
        until(lambda: testbed.stop_measuring().links["a", "b"].packets > 6)
        testbed.set_bandwidth("b", "a", 1e6)

    slow_link = Link("a", "b", bandwidth=4 * FRAME_BITS, queue=60)  # 80 packets would take 20 s
    [arrival_times], stats = measure_arrivals(
        [slow_link],
        offered_bps=lambda _: 800 * FRAME_BITS,
        seconds=0.1,
        while_sending=raise_bandwidth_when_all_is_queued,
    )
    assert len(arrival_times) == 80
    assert arrival_times[-1] - arrival_times[0] < 10
    assert stats.links["a", "b"].drops == 0
