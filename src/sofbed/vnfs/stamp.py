"""The frame stamp: a frame's number, drawn so that it survives scaling and re-encoding.

A band along the top holds 32 black or white cells: 20 bits of number and a 12-bit check. A band
along the bottom holds their inverse. A frame that lost its tail in the network therefore fails.
"""

import zlib
from collections.abc import Sequence

CELLS = 32
MAX_FRAMES = 1 << 20
_CHECK_BITS = 12
_BANDS_PER_HEIGHT = 18
_MIN_CONTRAST = 80  # between a cell and its inverse, of 219 when drawn


def band_height(height: int) -> int:
    """The height of each band in pixels. Even, as chroma planes need."""
    return 2 * round(height / _BANDS_PER_HEIGHT / 2)


def _word(number: int) -> int:
    return number << _CHECK_BITS | zlib.crc32(number.to_bytes(3, "big")) % (1 << _CHECK_BITS)


def draw(number: int) -> bytes:
    """The stamp as a grey picture, `CELLS` wide and 2 high."""
    top = bytes(255 * int(bit) for bit in f"{_word(number):0{CELLS}b}")
    return top + bytes(255 - cell for cell in top)


def read(luma: Sequence[int], width: int, height: int) -> int | None:
    """The number on a picture's luma plane, or None if the stamp is damaged."""
    margin = band_height(height) // 2
    top, bottom = margin * width, (height - 1 - margin) * width
    word = 0
    for cell in range(CELLS):
        x = (2 * cell + 1) * width // (2 * CELLS)
        contrast = luma[top + x] - luma[bottom + x]
        if abs(contrast) < _MIN_CONTRAST:
            return None
        word = word << 1 | (contrast > 0)
    number = word >> _CHECK_BITS
    return number if word == _word(number) else None
