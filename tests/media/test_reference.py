"""Users' own VNFs, and the pictures that quality is measured against."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sofbed
from sofbed.measurements.quality import compare
from sofbed.media.format import VideoFormat
from sofbed.media.samples import sampled_frames
from sofbed.orchestrator.pipeline import pipelines_of, prepare
from sofbed.vnfs import stamp
from sofbed.vnfs.samples import Sampler
from tests.support import SMALL_VIDEO, fork


def rehearsed(*chain, **settings):
    experiment = fork(chain=chain, video=SMALL_VIDEO | {"duration": "1s"}, **settings)
    [pipeline] = pipelines_of(experiment).values()
    prepare(experiment, [pipeline], print)
    return pipeline


@pytest.mark.parametrize(
    ("vnf", "message"),
    [
        ({"filter": "hflip"}, "VNF 1, the filter: it ruins the frame stamp"),
        ({"filter": "scale=256:144"}, "256x144. State that as its `resolution`"),
        ({"filter": "fps=2"}, "seem to stall"),
        ({"filter": "setpts=2*PTS"}, "speed"),
        ({"filter": "no_such_filter"}, "No such filter"),
        ({"command": "sh -c 'echo broken >&2; exit 3'"}, "status 3: broken"),
        ({"command": "echo hello"}, "not an MPEG transport stream"),
        ({"command": "sh -c 'head -c 900000 /dev/zero'"}, "writes more than 0.5Mbps"),
    ],
)
def test_a_vnfs_own_fault_is_named_before_any_trial(vnf, message):
    with pytest.raises(sofbed.InputError, match=message):
        rehearsed(vnf)


def test_a_command_that_may_be_moved_must_keep_the_timeline():
    copy = "ffmpeg -v error -copyts -i - -c copy -f mpegts"
    rehearsed({"command": f"{copy} -"})
    rehearsed({"command": f"{copy} -mpegts_copyts 1 -"}, adapt=True)
    with pytest.raises(sofbed.InputError, match=r"VNF 1, the command: .*time stamps"):
        rehearsed({"command": f"{copy} -"}, adapt=True)


def test_the_reference_holds_the_sampled_frames_and_scores_tell_them_from_others():
    size, shape = 320 * 180, (320, 180, stamp.band_height(180), range(30))
    plain = rehearsed({"command": "cat"})
    flipped = rehearsed({"filter": {"graph": "hflip", "between_stamps": True}})
    planes = flipped.reference.read_bytes()
    numbers = [stamp.read(planes[at : at + size], 320, 180) for at in range(0, len(planes), size)]
    assert numbers == list(sampled_frames(30, flipped.shown))
    assert compare(planes, flipped.reference, *shape)[:2] == (1, 100)
    assert compare(planes, plain.reference, *shape).ssim < 0.8
    off_by_one = bytes(value ^ 1 for value in planes)
    psnr = compare(off_by_one, flipped.reference, *shape).psnr_db
    assert psnr == pytest.approx(20 * math.log10(255), abs=0.01)


@given(st.integers(10, 100_000), st.integers(10, 120))
def test_samples_do_not_favour_key_frames(frames, fps):
    stream = VideoFormat(640, 360, fps, 1e6)
    own = sampled_frames(frames, stream)
    assert 1 <= len(own) <= 30
    assert sum(n % stream.keyframe_interval == 0 for n in own) <= math.ceil(
        len(own) / stream.keyframe_interval
    )


def test_a_sample_that_never_came_is_what_stood_in_its_place():
    sampler = Sampler([0, 2, 4, 9], 1)
    for number, picture in (1, b"a"), (2, b"b"), (None, b"c"), (5, b"d"):
        sampler.show(number, picture)
    assert sampler.planes() == [b"\x10", b"b", b"c", b"d"]
