"""The switch latency probe, against a fake ovs-vswitchd that moves a fake clock."""

import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sofbed.errors import TrialError
from sofbed.testbed.emulated.switch_latency import SwitchLatencyProbe
from tests.fake_clock import FakeClock

CONTROL_SOCKET = Path("ovs-vswitchd.ctl")


@pytest.fixture
def listener():
    with socket.create_server(str(CONTROL_SOCKET), family=socket.AF_UNIX) as server:
        server.settimeout(60)
        yield server


def reply_after(waits_s, listener, clock):
    """Answer one request for each of the waits."""
    connection, _ = listener.accept()
    with connection:
        for wait_s in waits_s:
            assert connection.recv(1000)
            clock.advance(wait_s)
            connection.sendall(b"{}")


@pytest.mark.parametrize(
    ("waits_s", "expected_s"),
    [
        ([0.25] * 20, 0.25),
        ([0.25] * 10 + [8] * 4 + [0.25] * 10, 0.25),
        ([0.25] * 10 + [8] * 5 + [0.25] * 10, 8),
    ],
    ids=["steady", "a short pause is ignored", "a slow period counts although it has ended"],
)
def test_the_result_is_the_worst_median_wait(listener, waits_s, expected_s):
    clock = FakeClock()
    probe = SwitchLatencyProbe(CONTROL_SOCKET, clock)
    with ThreadPoolExecutor() as pool:
        pool.submit(reply_after, waits_s, listener, clock)
        for _ in waits_s:
            probe.measure()
    assert probe.stop() == expected_s


def test_an_error_on_the_probes_thread_is_raised_when_it_is_stopped(listener):
    probe = SwitchLatencyProbe(CONTROL_SOCKET)
    probe.start()
    connection, _ = listener.accept()
    with connection:
        assert connection.recv(1)  # closing with the rest unread resets the connection
    with pytest.raises(TrialError, match="ovs-vswitchd does not answer"):
        probe.stop()
