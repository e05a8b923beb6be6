"""The errors that sofbed raises on purpose, and the pieces that its messages share."""

import difflib
import logging
import signal
from collections.abc import Callable, Iterable
from functools import cache

ProgressCallback = Callable[[str], None]  # takes a line about progress


class SofbedError(Exception):
    """Any failure with a message meant for the user. The command exits with status 1."""


class InputError(SofbedError):
    """The user's input is wrong or has no solution. The command exits with status 2."""


class TrialError(SofbedError):
    """A part of the testbed failed, so the trial has no result."""


@cache
def warn_once(note: str) -> None:
    """Say once what is no error, but must not pass in silence. It goes to standard error."""
    logging.getLogger("sofbed").warning(note)


def describe_exit(status: int) -> str:
    """Of a process, by its return code."""
    if status >= 0:
        return f"ended with status {status}"
    names = {own.value: own.name for own in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"


def missing_extra_error(purpose: str, extra: str) -> SofbedError:
    cure = f'In the folder of its source, run: pip install ".[{extra}]"'
    return SofbedError(f"{purpose}, sofbed needs an extra. {cure}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message about an unknown `word`, or "" if nothing helps."""
    by_case = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(word.casefold(), by_case, n=1):
        return f' Did you mean "{by_case[close[0]]}"?'
    return f" Choose from: {', '.join(by_case.values())}." if 0 < len(by_case) <= 16 else ""
