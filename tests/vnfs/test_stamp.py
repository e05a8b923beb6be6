import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sofbed.vnfs import stamp

NUMBERS = st.integers(0, stamp.MAX_FRAMES - 1)


def cells(number):
    return np.frombuffer(stamp.draw(number), np.uint8).reshape(2, -1).copy()


def read(rows, width=128, height=72):
    picture, band = np.full((height, width), 128, np.uint8), stamp.band_height(height)
    picture[:band], picture[-band:] = rows[:, np.arange(width) * stamp.CELLS // width]
    return stamp.read(picture.tobytes(), width, height)


@given(NUMBERS, st.integers(64, 600), st.integers(36, 400))
def test_a_number_is_read_at_any_size(number, half_width, half_height):
    assert read(cells(number), 2 * half_width, 2 * half_height) == number


@given(NUMBERS, st.integers(0, stamp.CELLS - 1))
def test_a_flipped_cell_is_never_misread(number, cell):
    rows = cells(number)
    rows[:, cell] = 255 - rows[:, cell]
    assert read(rows) is None


@given(NUMBERS, NUMBERS)
def test_a_picture_made_of_two_frames_is_damaged(top, bottom):
    assert read(np.array([cells(top)[0], cells(bottom)[1]])) == (top if top == bottom else None)
