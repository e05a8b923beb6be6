"""Forests that change while the video plays."""

import json
import os
import signal

import pandas as pd
import pytest

import sofbed
from tests.processes import find
from tests.support import SMALL_VIDEO, at, fork, links, ring
from tests.trials.outcomes import assert_untouched, trusted
from tests.video_files import create_media, decode_luma

BOTH = pytest.mark.parametrize("delivery", ["tcp", "rtp"])


def video(seconds, **more):
    return SMALL_VIDEO | {"duration": f"{seconds}s", **more}


def last_use_s(outcome, a, b):
    """When the link last carried video."""
    rates = pd.read_csv(outcome.folder / "throughput.csv")
    return rates[(rates["from"] == a) & (rates.to == b) & (rates.throughput_bps > 1e5)].time_s.max()


@BOTH
def test_joins_leaves_and_a_reroute_cost_nobody_a_stall(delivery):
    events = [at(1.2, join="f"), at(2, congested=["x", "y"]), at(4, leave="e"), at(5, join="e")]
    outcome = trusted(ring(delivery=delivery, video=video(8), events=events))
    stayer, leaver, *joiners = outcome.table.itertuples()
    assert_untouched(stayer, 8)
    assert (leaver.stalls, leaver.skipped_s, leaver.finished) == (0, 0, False)
    assert leaver.startup_s + leaver.played_s == pytest.approx(4, abs=0.2)
    for joiner, asked in zip(joiners, (1.2, 5), strict=True):
        assert joiner.requested_s == pytest.approx(asked, abs=0.1)
        assert (joiner.stalls, joiner.finished) == (0, True)
        assert joiner.startup_s < 3 and joiner.played_s > 8 - asked - 1.2
    assert last_use_s(outcome, "x", "y") < 4 and last_use_s(outcome, "u", "d") > 7


@BOTH
def test_the_watermark_goes_and_another_comes(delivery):
    def mark(position):
        return {"watermark": {"text": "MMM", "position": position, "size": "25%"}}

    clip = create_media("grey.mkv", "color=0x404040:320x180:30:d=1", "sine=d=1")
    outcome = trusted(
        ring(
            delivery=delivery,
            video=video(8, file=clip),
            chain=["transcode", mark("top-left")],
            events=[at(2, delete="watermark"), at(5, insert=mark("bottom-right"), position=1)],
        )
    )
    for viewer in outcome.viewers.values():
        assert viewer.finished and viewer.rebuffering_s <= 1.5
    corners = []
    for name in "d", "d@2s", "d@5s":
        [seen] = decode_luma((outcome.folder / f"snapshots/{name}.png").read_bytes(), 320, 180)
        corners.append([(own > 200).sum() > 300 for own in (seen[12:80], seen[100:168])])
    segments = json.loads((outcome.folder / "p1203/d.json").read_text())["I13"]["segments"]
    assert [own["duration"] for own in segments] == pytest.approx([2, 3, 3], abs=0.1)
    assert corners == [[True, False], [False, False], [False, True]]


@BOTH
def test_adaptation_mends_a_cut_link_and_a_dead_vm(delivery):
    events = [at(2, link=["x", "y"], bandwidth=0), at(2.1, join="f"), at(5, vm="m2", speed=0)]
    outcome = trusted(ring(delivery=delivery, video=video(8), events=events, adapt=True))
    for name, viewer in outcome.viewers.items():
        stalls = outcome.trial["players"][name]["stalls"]
        assert viewer.finished and viewer.rebuffering_s <= 4
        assert viewer.played_s < 8.6 - viewer.requested_s
        assert all(seconds <= 3 for _, seconds, _ in stalls)
    log = pd.read_csv(outcome.folder / "events.csv")
    assert list(log.kind) == ["event", "event", "reaction", "event", "reaction"]
    assert '"x" to "y"' in log.what[2] and '"m2" is dead' in log.what[4]
    last = json.loads((outcome.folder / "changes.json").read_text())[-1]
    assert {vnf["vm"] for vnf in last["vnfs"]} == {"m1", "m3"}
    assert "is dead: moved away" in sofbed.write_report(outcome.folder.parents[1]).read_text()


def test_a_joiner_with_a_source_and_a_vnf_of_its_own_gets_what_is_live():
    outcome = trusted(
        fork(
            topology={"links": links("s-m1 m1-e e-a a-b b-c c-d u-w w-d")},
            sources=["s", "u"],
            destinations="e",
            vms=["m1", "w"],
            chain=["watermark"],
            video=video(5),
            events=[at(3.2, join="d")],
        )
    )
    joiner = outcome.viewers["d"]
    assert (outcome.folder / "logs/source-u.log").exists()
    assert 1 < joiner.played_s < 2.4 and joiner.delay_s < 2 and joiner.startup_s < 3


def test_a_vnf_that_dies_unasked_is_replaced_but_the_trial_is_not_trusted():
    def kill(line):
        if "slowest viewer" in line and (pid := find("ffmpeg", "drawtext")):
            os.kill(pid, signal.SIGKILL)

    table = sofbed.run(ring(video=video(7), adapt=True), progress=kill)
    assert table.finished.all() and (table.rebuffering_s <= 3).all()
    assert 'the watermarker on "m2" died' in table.untrusted_because[0]


@BOTH
def test_two_streams_play_across_three_domains(delivery):
    domains = [["s", "m1", "m3"], ["m2", "x", "e", "z"], ["y", "d", "f", "w", "u"]]
    streams = [at(1, sources="f", destinations=["d", "s"], chain=[])]
    outcome = trusted(
        ring(delivery=delivery, algorithms="sofda-distributed", domains=domains, streams=streams)
    )
    assert list(outcome.table.stream) == [1, 1, 2, 2]
    for viewer in outcome.table.itertuples():
        assert_untouched(viewer, 3)
    assert (outcome.table.requested_s[2:] >= 1).all()
    assert json.loads((outcome.folder / "forest.json").read_text())["domains"] == 3
