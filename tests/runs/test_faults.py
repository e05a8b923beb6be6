"""A failure of the testbed itself is never reported as an effect of the network."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sofbed
from tests.processes import descendants, find
from tests.support import fork, small_video, until


@pytest.mark.parametrize(
    ("program", "containing", "message"),
    [
        ("ffmpeg", "drawtext", 'the watermarker on "m2" died: ffmpeg was killed by SIGKILL'),
        ("python", "sofbed.vnfs.source", 'the source on "s" died'),
    ],
)
def test_a_death_in_mid_stream_fails_the_trial_by_name(program, containing, message):
    def kill(line):
        if "slowest viewer" in line:
            os.kill(find(program, containing), signal.SIGKILL)

    with pytest.raises(sofbed.TrialError, match=message):
        sofbed.run(fork(video=small_video(8)), "out", progress=kill)
    assert sofbed.read_results("out").empty
    assert message in Path("out/attempts/sofda-1.1/error.txt").read_text()
    until(lambda: not descendants())


def test_a_vnf_slower_than_real_time_is_not_trusted():
    # 40 kB/s, of a stream of 70.
    slow = "import os, time\nwhile d := os.read(0, 4000): os.write(1, d); time.sleep(0.1)"
    chain = [{"command": [sys.executable, "-c", slow]}]
    table = sofbed.run(fork(chain=chain, destinations="d", timeout="4s"))
    assert "behind real time" in table.untrusted_because[0]


def test_a_machine_with_no_core_to_spare_is_not_trusted():
    busy_loop = [sys.executable, "-c", "for _ in range(10**10): pass"]
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    with subprocess.Popen(busy_loop) as competitor:
        try:
            table = sofbed.run(fork(chain=[], destinations="d"))
        finally:
            competitor.kill()
            os.sched_setaffinity(0, cores)
    assert "CPU starvation" in table.untrusted_because[0]
