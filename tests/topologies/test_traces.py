import itertools
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sofbed import InputError
from sofbed.topologies.traces import Trace, read_trace


def trace(text, scale=1, step=0.5, start=0):
    Path("trace").write_text(text)
    return Trace(read_trace(Path("trace")), scale, step, start)


def steps(own, count, most=None):
    return list(itertools.islice(own.steps(most), count))


@pytest.mark.parametrize(
    "text",
    [
        "10\t1.5\n11\t3",
        "time,mbps\n0,1.5\n1, 3\n",
        "0;1,5\n1;3",
        "#NAME time rate\n0 1.5 #slow!\n#0.5 9\n1 3",
        "Rate (Mbit/s),Delay (ms),Time (s)\n1.5,20,0\n3,30,1",
        "0 1,5\n1 3",
        'Our trace,,\n,,\n"Time (s)","Mbit/s",\n"0","1,5",\n,,\n"1","3",',
    ],
)
def test_two_columns_hold_until_the_next_row_and_loop(text):
    assert steps(trace(text), 3) == [(0, 1, 1.5e6), (1, 1, 3e6), (2, 1, 1.5e6)]
    assert steps(trace(text, scale=2, start=1), 2, most=5e6) == [(0, 1, 5e6), (1, 1, 3e6)]


def test_mahimahi():
    assert trace("1").mean == 12e6
    assert steps(trace("0\n0\n500\n2000"), 3) == [(0, 0.5, 72e3), (0.5, 1, 0), (1.5, 0.5, 24e3)]


@given(st.lists(st.integers(0, 3000), min_size=1), st.sampled_from([0.1, 0.5, 0.7]))
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=50)
def test_steps_let_through_what_the_trace_does(ticks, step):
    own = trace("\n".join(map(str, sorted(ticks))), step=step)
    taken = steps(own, 20)
    end = taken[-1][0] + taken[-1][1]
    bits = sum(seconds * rate for _, seconds, rate in taken)
    assert bits == pytest.approx(own.file.passed(end), abs=51 * end)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n0 2", "trace:2: the times must rise"),
        ("0 1\n1 -2", "negative"),
        ("0 1\n1 x", '"x" is not a finite number'),
        ("0 1\n5", "every line"),
        ("0 4000000\n1 1", "too high for Mbit/s"),
        ("1.5\n2.5", "whole milliseconds"),
        ("time,rate_kbps\n0,800\n1,900", 'trace:1: the heading says "kbps"'),
        ("\n# time (ms)  Mbit/s\n0 1\n500 2", 'trace:2: the heading says "ms"'),
        ("s;MB/s\n0;1\n1;2", '"MB/s"'),
        ("Mbps\n1\n2", '"Mbps"'),
        ("0 0\n1 0", "always 0"),
        ("time,mbps", "expected Mahimahi"),
        ("n/a,1\n1,2\n2,3", 'trace:1: "n/a" is neither'),
        ('0,"1,200"\n1,2', "ambiguous"),
        ("0;1.200\n1;2,5", "ambiguous"),
        ("time,rate\n0,\n1,", "not a finite number"),
        ("time,rate\n#DIV/0!,1\n1,2\n2,3", 'trace:2: "#DIV/0!" is a spreadsheet'),
        ("0;1\n#WERT!;2\n2;3", 'trace:2: "#WERT!" is a spreadsheet'),
        ("1,#N/A\n2,#N/A", 'trace:1: "#N/A" is a spreadsheet'),
    ],
)
def test_a_wrong_trace(text, message):
    with pytest.raises(InputError, match=message):
        trace(text)
