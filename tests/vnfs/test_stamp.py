"""Drawing and reading the frame stamp."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sofbed.vnfs import stamp

NUMBERS = st.integers(0, stamp.MAX_FRAMES - 1)


def cells(number):
    return np.frombuffer(stamp.draw(number), np.uint8).reshape(2, -1).copy()


def read(rows, width=128, height=72):
    top_row, bottom_row = rows[:, np.arange(width) * stamp.CELLS // width]
    band_height = stamp.band_height(height)
    luma = np.full((height, width), 128, np.uint8)
    luma[:band_height] = top_row
    luma[-band_height:] = bottom_row
    return stamp.read(luma.tobytes(), width, height)


@given(NUMBERS, st.integers(64, 600), st.integers(36, 400))
def test_a_number_is_read_at_any_size(number, half_width, half_height):
    assert read(cells(number), 2 * half_width, 2 * half_height) == number


@given(NUMBERS, st.integers(0, stamp.CELLS - 1))
def test_a_flipped_cell_is_never_misread(number, cell):
    rows = cells(number)
    rows[:, cell] = 255 - rows[:, cell]
    assert read(rows) is None


@given(NUMBERS, NUMBERS)
def test_a_stamp_made_of_two_frames_is_unreadable(top, bottom):
    top_row, _ = cells(top)
    _, bottom_row = cells(bottom)
    assert read(np.array([top_row, bottom_row])) == (top if top == bottom else None)
