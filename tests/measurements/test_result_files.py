"""A `TrialResult` is saved whole, and the files that are scored from it say what it holds."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from sofbed.errors import InputError
from sofbed.measurements.result import (
    BandwidthStep,
    CounterSample,
    EventRecord,
    FormatPeriod,
    LinkRecord,
    QualityScores,
    Snapshot,
    Timing,
    ViewerRecord,
)
from sofbed.measurements.result_files import load_result, save_result
from sofbed.measurements.scoring import write_scores
from tests.measurements.results import playback, shown_on_time, trial_result, viewer, vnf

HERE = Path()


def red_png():
    image = io.BytesIO()
    Image.new("RGB", (320, 180), "red").save(image, "png")
    return image.getvalue()


def result_with_every_field():
    joiner = viewer(
        "Köln",
        frames=[(0.5, None), *shown_on_time(range(40, 100), start_s=-3)],
        stream=2,
        requested_s=4.0,
        left_s=19.5,
        is_joiner=True,
        joined_at_media_s=4.0,
        source_start_s=-4.0,
        path_broken=True,
        timed_out=True,
        formats=[FormatPeriod(0, 320, 180, 5e5, 64e3), FormatPeriod(7, 160, 90, 2e5, 64e3)],
        quality=QualityScores(0.9, 31.5),
        snapshots=[Snapshot("Köln", red_png()), Snapshot("Köln@7s", red_png())],
    )
    # 1 Mbit/s for the first 1.5 s, and cut from then on.
    link = LinkRecord(
        "m",
        "d",
        bytes=150_000,
        packets=100,
        drops=7,
        was_down=True,
        samples=[
            CounterSample(0, 0, 0),
            CounterSample(1, 100_000, 0),
            CounterSample(2, 150_000, 7),
        ],
        bandwidth_steps=[BandwidthStep(0, 1e6), BandwidthStep(1.5, 0)],
    )
    return trial_result(
        [viewer(), joiner],
        process=vnf(broken_ports=[10_002], broken_connections=["d"], throttled=True),
        health={
            "stray_drops": {"switch s": 1},
            "timed_actions": [Timing(1, 1.01), Timing(50, None)],
        },
        setup={
            "sweep_values": {"delivery": "tcp"},
            "order": (1, 0, 0),
            "background_starts_s": [30],
        },
        links=[link],
        events=[
            EventRecord("reaction", "moved", 1.5, 2.0, forests=[{"stream": 1, "cost": 3.0}]),
            EventRecord("event", "the link is cut", 50),
        ],
    )


def test_a_result_loads_as_it_was_saved():
    result = result_with_every_field()
    save_result(result, HERE)
    assert load_result(HERE) == result


@settings(max_examples=25)
@given(
    frames=st.lists(st.tuples(st.floats(0, 1e4), st.none() | st.integers(0, 10**6))),
    buffering=st.lists(st.tuples(st.floats(0, 1e4), st.floats(0, 100))),
    node=st.text(min_size=1),
)
def test_any_playback_log_and_node_name_load_exactly(frames, buffering, node):
    record = ViewerRecord("name", node, playback(frames, buffering=buffering))
    result = trial_result([record])
    save_result(result, HERE)
    loaded = load_result(HERE)
    assert loaded == result
    assert loaded.viewers[0].playback.new_frames == record.playback.new_frames


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("result.json", "{", "result.json is damaged"),
        ("result.json", '{"setup": {}}', "result.json is damaged: setup.algorithm"),
        ("frames/d.csv", "time_s,frame\n1.0,0\nsoon,1\n", "d.csv:3: expected a time"),
        ("frames/d.csv", "", "d.csv:1: expected the heading"),
    ],
)
def test_a_damaged_file_is_named(file, content, message):
    save_result(trial_result(), HERE)
    Path(file).write_text(content)
    with pytest.raises(InputError, match=message):
        load_result(HERE)


def test_the_scored_files():
    write_scores(result_with_every_field(), HERE, attempt=2)
    summary = json.loads(Path("trial.json").read_text())
    assert summary["attempt"] == 2
    assert [row["startup_s"] for row in summary["viewers"]] == [1.1, 1.1]
    assert [row["delay_s"] for row in summary["viewers"]] == [1.0, 1.0]
    assert summary["notes"] == [
        "the trial was over before the event at 50 s",
        "the trial was over before the flow at 30 s",
    ]
    assert summary["bottleneck"] == {"from": "m", "to": "d", "full_s": 0.0, "load": 0.8}

    throughput = pd.read_csv("throughput.csv")
    assert list(throughput.throughput_bps) == [800_000, 400_000]
    assert list(throughput.bandwidth_bps) == [1_000_000, 500_000]
    assert list(throughput.drops) == [0, 7]
    totals = pd.read_csv("links.csv", index_col=["from", "to"])
    assert (len(totals), totals.bytes["m", "d"], totals.bytes.sum()) == (6, 150_000, 150_000)

    [change] = json.loads(Path("changes.json").read_text())
    assert (change["what"], change["done_s"], change["cost"]) == ("moved", 2, 3)
    segments = json.loads(Path("p1203/Köln.json").read_text())["I13"]["segments"]
    assert [(segment["resolution"], segment["duration"]) for segment in segments] == [
        ("320x180", 3),
        ("160x90", 3),
    ]
