"""Logging, fatal errors and threads for a process on a host.

The orchestrator saves the process's standard error as its log. If the process dies, the log's last
line is shown to the user as the cause.
"""

import os
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NoReturn


def log(message: str) -> None:
    """Write a line to the process's log."""
    print(message, file=sys.stderr, flush=True)


def fail(message: str) -> NoReturn:
    """Log the cause of a fatal error and end the whole process, from any thread."""
    try:
        log(message)
    finally:
        os._exit(1)


def run_in_background(function: Callable[..., None], *arguments: object) -> None:
    """Call a function on a new thread. If it raises, the whole process fails."""

    def run_or_fail() -> None:
        try:
            function(*arguments)
        except Exception:
            fail(traceback.format_exc())

    threading.Thread(target=run_or_fail, daemon=True).start()
