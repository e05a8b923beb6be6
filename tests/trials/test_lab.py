"""Video on the stand-in lab."""

import json
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from tests.lab.controllers import RYU, real_ryu, ryu, through
from tests.lab.standin import standing_in
from tests.support import SMALL_VIDEO, at, fork, ring
from tests.trials.outcomes import assert_untouched, trusted


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """m2, where the forest forks, is the one with groups."""
    profiles = "hp-v1", "hp-v1-1.0", "hp-v2", "hp-v2-1.0", "ovs-1.0"
    with standing_in(fork(), tmp_path_factory.mktemp("lab"), *profiles) as running:
        yield running


def test_one_file_gives_the_same_on_both_testbeds(lab):
    Image.new("RGB", (32, 32), "red").save("a $(mark).png")
    chain = ["transcode", {"watermark": {"image": "a $(mark).png"}}]
    experiment, before = fork({"m2_d": {"bandwidth": "360kbps"}}, chain=chain), lab.state()
    emulated, real = trusted(experiment), trusted(experiment, testbed=lab.inventory)
    assert lab.state() == before
    forests = [json.loads((own.folder / "forest.json").read_text()) for own in (emulated, real)]
    assert forests[0] | {"seconds": 0} == forests[1] | {"seconds": 0}
    assert_untouched(real.viewers["e"], 3)  # whose delay would be 4,000 s by the hosts' own clocks
    for own in emulated, real:  # the lag lacks a stall that only the video's end ends
        own.table["held_s"] = own.table[["lag_s", "rebuffering_s"]].max(axis=1)
        own.table["end_s"] = own.table.startup_s + own.table.held_s
    assert real.table.held_s[0] > 0.3
    for metric, within in {"startup_s": 0.3, "end_s": 0.6, "played_s": 0.3}.items():
        assert list(real.table[metric]) == pytest.approx(list(emulated.table[metric]), abs=within)
    link = "m2", "e"
    assert real.links.bytes[link] == pytest.approx(emulated.links.bytes[link], rel=0.05)


def test_switches_copy_the_video_by_rules_from_ryu(lab):
    with (real_ryu if RYU.exists() else ryu)(lab) as controller:
        outcome = trusted(fork(delivery="rtp"), testbed=through(lab, controller))
    for viewer in outcome.viewers.values():
        assert_untouched(viewer, 3)
    assert outcome.trial["provenance"]["controller"] == "Ryu"


def test_a_trace_is_followed_and_adaptation_mends_an_unplugged_link():
    Path("rate.txt").write_text("0 5\n1 6\n2 5\n")
    experiment = ring(
        chain=[],
        destinations="d",
        delivery="rtp",
        adapt=True,
        video=SMALL_VIDEO | {"duration": "5s"},
        events=[at(1.5, link=["x", "y"], state="down"), at(1, link=["u", "d"], bandwidth="9Mbps")],
    )
    topology = experiment.to_dict()["topology"]
    topology["links"][0]["trace"] = "rate.txt"
    with standing_in(experiment, Path("ring").absolute()) as lab:
        before = lab.state()
        outcome = trusted(experiment.replace(topology=topology), testbed=lab.inventory)
        assert lab.state() == before
    assert outcome.viewers["d"].finished and outcome.viewers["d"].rebuffering_s < 3
    assert outcome.links.bytes["u", "d"] > 100_000
    use = pd.read_csv(outcome.folder / "throughput.csv", index_col=["from", "to"]).sort_index()
    assert use.throughput_bps["s", "m1"].median() == pytest.approx(6e5, rel=0.15)
