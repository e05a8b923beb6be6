"""Hashing files, and writing them atomically."""

import io
from pathlib import Path

import pytest

from sofbed.fileio import sha256_of, write_atomically


class InterruptedSource(io.BytesIO):
    """A file that yields its content, and then raises an error instead of ending."""

    def __init__(self, content, error):
        super().__init__(content)
        self._error = error

    def read(self, size=-1):
        data = super().read(size)
        if not data:
            raise self._error
        return data


def test_the_hash_is_sha256_in_hexadecimal():
    path = Path("file")
    path.write_bytes(b"abc")
    assert sha256_of(path) == "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"


def test_a_write_replaces_the_file_and_leaves_no_other():
    path = Path("file")
    path.write_bytes(b"old")
    write_atomically(path, io.BytesIO(b"new"), temporary_suffix=".draft")
    assert path.read_bytes() == b"new"
    assert list(Path().iterdir()) == [path]


@pytest.mark.parametrize("error", [OSError(5, "Input/output error"), KeyboardInterrupt()])
def test_an_interrupted_write_keeps_the_old_file_and_leaves_no_other(error):
    path = Path("file")
    path.write_bytes(b"old")
    with pytest.raises(type(error)):
        write_atomically(path, InterruptedSource(b"new", error), temporary_suffix=".draft")
    assert path.read_bytes() == b"old"
    assert list(Path().iterdir()) == [path]
