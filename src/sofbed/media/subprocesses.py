"""Helpers for running FFmpeg and other programs as child processes."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from sofbed.errors import SofbedError


def with_pdeathsig(command: Sequence[str]) -> list[str]:
    """Wrap a command so that the kernel kills it when this process ends."""
    return ["setpriv", "--pdeathsig", "KILL", *command]


def rewound(file: IO[bytes]) -> IO[bytes]:
    """Return the file, flushed and positioned at its start, for a child process to read.

    `file.seek(0)` is not enough: it may move only within Python's buffer, which the child process
    does not share.
    """
    file.flush()
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    return file


def file_url(path: Path) -> str:
    """Return a path in a form that FFmpeg cannot mistake for an option or a network address."""
    return f"file:{path.absolute()}"


def last_lines(output: bytes, count: int = 1) -> str:
    """Return the last lines of a program's output as one line, or "" if there is no output."""
    lines = output.decode(errors="replace").strip().splitlines()
    return " / ".join(lines[-count:])


def ffmpeg_error_reason(stderr: bytes) -> str:
    """Return FFmpeg's last error message, without the file name that it puts in front."""
    _, _, reason = last_lines(stderr).rpartition(": ")
    return reason or "no reason given"


def not_installed_error(program: str) -> SofbedError:
    """Return the error to raise when a program is missing on this machine."""
    return SofbedError(f"{program} is not installed. Run `sofbed doctor` to see how to install it.")
