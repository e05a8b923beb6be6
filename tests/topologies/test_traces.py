"""Reading bandwidth traces, and dividing them into steps of constant bandwidth."""

import itertools
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sofbed import InputError
from sofbed.topologies.traces import Trace, TraceStep, read_trace


def trace_from_text(text, scale=1, step=0.5, start=0):
    Path("trace").write_text(text)
    return Trace(read_trace(Path("trace")), scale=scale, step=step, start=start)


def first_steps(trace, count, max_rate=None):
    return list(itertools.islice(trace.steps(max_rate), count))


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
def test_each_rate_in_a_table_holds_until_the_next_row_and_the_table_loops(text):
    assert first_steps(trace_from_text(text), 3) == [
        TraceStep(start=0, duration=1, rate=1.5e6),
        TraceStep(start=1, duration=1, rate=3e6),
        TraceStep(start=2, duration=1, rate=1.5e6),
    ]
    doubled_and_shifted = trace_from_text(text, scale=2, start=1)
    assert first_steps(doubled_and_shifted, 2, max_rate=5e6) == [
        TraceStep(start=0, duration=1, rate=5e6),
        TraceStep(start=1, duration=1, rate=3e6),
    ]


def test_each_line_of_a_mahimahi_trace_lets_one_packet_pass():
    assert trace_from_text("1").mean == 12e6
    assert first_steps(trace_from_text("0\n0\n500\n2000"), 3) == [
        TraceStep(start=0, duration=0.5, rate=72e3),
        TraceStep(start=0.5, duration=1, rate=0),
        TraceStep(start=1.5, duration=0.5, rate=24e3),
    ]


@given(st.lists(st.integers(0, 3000), min_size=1), st.sampled_from([0.1, 0.5, 0.7]))
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=50)
def test_the_steps_carry_as_many_bits_as_the_trace(packet_times_ms, step_s):
    trace = trace_from_text("\n".join(map(str, sorted(packet_times_ms))), step=step_s)
    steps = first_steps(trace, 20)
    end = steps[-1].start + steps[-1].duration
    bits = sum(step.duration * step.rate for step in steps)
    max_rate_error = 51  # a step's rate is rounded to 100 bit/s
    assert bits == pytest.approx(trace.file.bits_until(end), abs=max_rate_error * end)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n0 2", "trace:2: the times must increase"),
        ("2\n2\n1", "trace:3: the times must not decrease"),
        ("0 1\n1 -2", "negative"),
        ("0 1\n1 x", '"x" is not a finite number'),
        ("0 1\n5", "trace:2: .* every line in the same format"),
        ("0 1 2\n1 2 3", r"trace:1: .* wrong number of columns \(3\)"),
        ("0 4000000\n1 1", "too high for Mbit/s"),
        ("1.5\n2.5", "whole milliseconds"),
        ("time,rate_kbps\n0,800\n1,900", 'trace:1: the header says "kbps"'),
        ("\n# time (ms)  Mbit/s\n0 1\n500 2", 'trace:2: the header says "ms"'),
        ("s;MB/s\n0;1\n1;2", '"MB/s"'),
        ("Mbps\n1\n2", '"Mbps"'),
        ("0 0\n1 0", "always 0"),
        ("time,mbps", "too few rows.* must be Mahimahi"),
        ("0 1", "too few rows"),
        ("n/a,1\n1,2\n2,3", 'trace:1: "n/a" is neither'),
        ('0,"1,200"\n1,2', "ambiguous"),
        ("0;1.200\n1;2,5", "ambiguous"),
        ("time,rate\n0,\n1,", "not a finite number"),
        ("time,rate\n#DIV/0!,1\n1,2\n2,3", 'trace:2: "#DIV/0!" is a spreadsheet'),
        ("0;1\n#WERT!;2\n2;3", 'trace:2: "#WERT!" is a spreadsheet'),
        ("1,#N/A\n2,#N/A", 'trace:1: "#N/A" is a spreadsheet'),
    ],
)
def test_an_invalid_trace_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        trace_from_text(text)
