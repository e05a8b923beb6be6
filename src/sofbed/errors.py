"""The errors that sofbed raises on purpose, and helpers for writing messages.

This module is also copied to lab hosts, so it must run on Python 3.10 with only the standard
library.
"""

import difflib
import logging
import signal
from collections.abc import Callable, Iterable
from functools import cache

# A function that receives one line of text for each step of a long task, such as `print`.
ProgressCallback = Callable[[str], None]

_MAX_LISTED_CHOICES = 16


class SofbedError(Exception):
    """A failure whose message is meant for the user. The command exits with status 1."""


class InputError(SofbedError):
    """The user's input is wrong or has no solution. The command exits with status 2."""


class TrialError(SofbedError):
    """A part of the testbed failed, so the trial has no result."""


@cache
def warn_once(note: str) -> None:
    """Log a warning, unless this process has already logged the same text.

    It goes to the logger "sofbed", and so by default to standard error.
    """
    logging.getLogger("sofbed").warning(note)


def describe_exit(status: int) -> str:
    """Return how a process ended, as a phrase such as "was killed by SIGKILL".

    `status` is a return code as `subprocess` gives it: -N means that signal N killed the process.
    """
    if status >= 0:
        return f"ended with status {status}"
    signal_number = -status
    try:
        signal_name = signal.Signals(signal_number).name
    except ValueError:
        signal_name = f"signal {signal_number}"
    return f"was killed by {signal_name}"


def missing_extra_error(purpose: str, extra: str) -> SofbedError:
    """Return the error for an optional dependency that is not installed.

    `purpose` begins the sentence, as in "to use OpenStack". `extra` is the name of the group of
    optional dependencies that has the package.
    """
    return SofbedError(
        f"{purpose}, sofbed needs an optional dependency. "
        f'In sofbed\'s source folder, run: pip install ".[{extra}]"'
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint to append to an error about an unknown `word`.

    The hint offers the most similar of the `known` names, ignoring case. If none is similar, it
    lists them all, provided that they are few. It starts with a space, or is empty.
    """
    names_by_folded_case = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold(), names_by_folded_case, n=1)
    if matches:
        return f' Did you mean "{names_by_folded_case[matches[0]]}"?'
    if 0 < len(names_by_folded_case) <= _MAX_LISTED_CHOICES:
        return f" Choose from: {', '.join(names_by_folded_case.values())}."
    return ""
