"""Entries appear in the cache complete, or not at all."""

from pathlib import Path

import pytest

from sofbed.media import cache


def test_an_entry_appears_only_when_it_is_complete():
    path = Path("entries/entry")
    with cache.new_entry(path) as file:
        file.write(b"content")
        assert not path.exists()
    assert path.read_bytes() == b"content"
    assert list(path.parent.iterdir()) == [path]


def test_an_error_while_writing_leaves_the_old_entry():
    path = Path("entry")
    path.write_bytes(b"old")
    with pytest.raises(RuntimeError), cache.new_entry(path) as file:
        file.write(b"new")
        raise RuntimeError
    assert path.read_bytes() == b"old"


def test_a_failure_to_store_an_entry_names_it_and_leaves_no_temporary_file():
    path = Path("entry")
    path.mkdir()
    with pytest.raises(IsADirectoryError, match=r"'entry'$"), cache.new_entry(path) as file:
        file.write(b"content")
    assert list(Path().iterdir()) == [path]
