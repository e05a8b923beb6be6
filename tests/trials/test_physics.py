"""What viewers are said to see, against what the network can have let through."""

import json
import math

import pytest

import sofbed
from tests.support import SMALL_VIDEO, fork
from tests.trials.outcomes import Outcome, assert_untouched, trusted
from tests.video_files import create_media

NARROW = 400e3


def change(at, bandwidth, link=("m2", "d")):
    return {"at": f"{at}s", "link": link, "bandwidth": bandwidth}


def video(seconds):
    return SMALL_VIDEO | {"duration": f"{seconds}s"}


def test_tcp_through_a_bottleneck_ends_when_its_bytes_can_have_arrived():
    outcome = trusted(fork({"m2_d": {"bandwidth": f"{NARROW}bps"}}, video=video(8)))
    slow = outcome.viewers["d"]
    # The sibling's link shows what the stream weighs on the wire.
    needed_s = outcome.links.bytes["m2", "e"] * 8 / NARROW * 8 / 8.5
    assert needed_s > 11
    assert needed_s <= slow.last_frame_s <= needed_s + 3
    assert slow.finished and slow.played_s >= 0.95 * 8
    assert slow.stalls > 0
    assert slow.startup_s + slow.rebuffering_s + 8 == pytest.approx(slow.last_frame_s, abs=0.7)
    assert_untouched(outcome.viewers["e"], 8)


def test_rtp_through_a_bottleneck_loses_pictures():
    narrow = {"m2_d": {"bandwidth": "250kbps"}}
    outcome = trusted(fork(narrow, delivery="rtp", video=video(4)))
    assert outcome.viewers["d"].played_s < 2 < outcome.viewers["d"].rebuffering_s
    assert outcome.links.drops["m2", "d"] > 0
    assert_untouched(outcome.viewers["e"], 4)


@pytest.mark.parametrize(
    ("link", "seconds", "sound"), [(("m2", "d"), 3, False), (("s", "m1"), 2, True)]
)
def test_an_rtp_outage_reads_as_its_length(link, seconds, sound):
    file = {"file": create_media("clip.mkv", "testsrc2=d=8", "sine=d=8")} if sound else {}
    events = [change(2, 0, link), change(2 + seconds, "10Mbps", link)]
    outcome = trusted(fork(delivery="rtp", video=video(8) | file, events=events))
    cut, restored = (event["applied_s"] for event in outcome.trial["evidence"]["events"])
    viewer = outcome.viewers["d"]
    assert (viewer.stalls, viewer.finished) == (1, True)
    assert restored - cut - 0.05 <= viewer.rebuffering_s <= restored - cut + 1.3
    assert viewer.skipped_s == pytest.approx(viewer.rebuffering_s, abs=0.5)


@pytest.mark.parametrize("delivery", ["tcp", "rtp"])
def test_an_outage_that_never_ends_and_a_viewer_with_no_picture(delivery):
    events = [change(2, 0), change(0, 0, ("m2", "e"))]
    outcome = trusted(fork(delivery=delivery, video=video(5), events=events))
    frozen, blank = outcome.viewers["d"], outcome.viewers["e"]
    assert (frozen.stalls, frozen.finished) == (1, False)
    assert 2.7 <= frozen.rebuffering_s <= 4.3
    assert math.isnan(blank.startup_s)
    assert (blank.stalls, blank.rebuffering_s, blank.played_s) == (1, 5, 0)
    assert math.isnan(blank.ssim) and 0 < frozen.ssim < 0.95 and frozen.psnr_db < 30
    exported = [json.loads((outcome.folder / f"p1203/{n}.json").read_text()) for n in "de"]
    [startup, stall], [waited] = (own["I23"]["stalling"] for own in exported)
    assert (startup, waited) == ([0, frozen.startup_s], [0, blank.watched_s])
    assert stall == pytest.approx([frozen.played_s, frozen.rebuffering_s], abs=0.1)


def test_a_trial_that_the_timeout_cuts_short_is_not_trusted():
    outcome = Outcome(sofbed.run(fork({"m2_d": {"bandwidth": "50kbps"}}, timeout="5s")))
    assert not outcome.viewers["d"].trusted
    assert '"d" was still receiving' in outcome.viewers["d"].untrusted_because


def test_rtp_plays_to_the_end_with_a_buffer_longer_than_the_video():
    viewer = trusted(fork(chain=[], delivery="rtp", player={"buffer": "4s"})).viewers["d"]
    assert (viewer.stalls, viewer.finished) == (0, True)
    assert viewer.startup_s > 4


def test_a_chain_that_spoils_the_frame_numbers_is_refused():
    chain = [{"transcode": {"bitrate": "32kbps"}}]
    with pytest.raises(sofbed.InputError, match="chain: VNF 1, the transcoder: the bitrate is too"):
        sofbed.run(fork(chain=chain, delivery="rtp", video={"duration": "3s"}))
