"""Which of its displayed frames a viewer keeps, and how they are laid out."""

import ctypes

import pytest

from sofbed.vnfs.player import FrameBuffer
from sofbed.vnfs.samples import SnapshotTaker


@pytest.mark.parametrize(
    ("displayed", "kept"),
    [
        ([], []),
        ([None, None], [None]),
        ([None, 3, 4], [3]),
        ([0, 9, 10, 11], [10]),
        ([0, None, 12, 19, 21, 22], [12, 21]),
        ([25, 26], [25, 25]),
    ],
)
def test_a_snapshot_is_the_first_intact_frame_at_or_after_the_wanted_one(displayed, kept):
    on_screen = b""
    taker = SnapshotTaker([10, 20], lambda: on_screen)
    for number in displayed:
        on_screen = str(number).encode()
        taker.on_displayed(number)
    assert taker.snapshots == [(number, str(number).encode()) for number in kept]


def test_a_frame_is_copied_without_the_unused_room_of_its_chroma_planes():
    frame_buffer = FrameBuffer(width=4, height=4)
    planes = [b"YYYYyyyyYYYYyyyy", b"UU..uu..........", b"VV..vv.........."]
    for index, plane in enumerate(planes):
        ctypes.memmove(frame_buffer.plane_address(index), plane, len(plane))
    assert frame_buffer.copy_luma() == b"YYYYyyyyYYYYyyyy"
    assert frame_buffer.to_yuv420p(frame_buffer.copy_all()) == b"YYYYyyyyYYYYyyyyUUuuVVvv"
