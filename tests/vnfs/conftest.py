"""Fixtures for the tests of the programs that run on hosts."""

from contextlib import ExitStack

import pytest

from sofbed.media.clip import Clip
from sofbed.media.format import VideoFormat
from sofbed.vnfs.messages import Ready
from tests.vnfs.programs import Program


@pytest.fixture(scope="session")
def clip_path():
    """Return the path of a small MPEG-TS file: 45 frames in 1.5 s, with three keyframes."""
    clip = Clip(VideoFormat(128, 72, 30, 200e3), 30)
    clip.prepare()
    return clip.path


@pytest.fixture
def start_program():
    """Return a function that starts a `Program`. All of them end with the test."""
    with ExitStack() as stack:

        def start(*arguments, wait_until_ready=True):
            program = Program(*arguments)
            stack.callback(program.close)
            if wait_until_ready:
                program.wait_for(Ready)
            return program

        yield start
