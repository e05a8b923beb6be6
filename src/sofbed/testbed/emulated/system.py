"""System programs, as the emulated testbed runs them."""

import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sofbed.errors import TrialError

T = TypeVar("T")

SEAL = (
    *("unshare", "--user", "--net", "--mount", "--pid"),
    *("--fork", "--kill-child", "--mount-proc"),
)
AS_ROOT = ("--map-root-user",)
# Inside the seal this is a private tmpfs, so not even SIGKILL leaves a file behind. It must hide
# nothing that a user could name, which rules out /tmp and the rest of /run.
SCRATCH = Path("/run/lock")
DEADLINE_S = 60


def search_path() -> str:
    """Debian leaves the sbin folders off an ordinary user's PATH."""
    return os.environ.get("PATH", os.defpath) + ":/usr/local/sbin:/usr/sbin:/sbin"


def run(*command: object, stdin: str = "") -> str:
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words, input=stdin, capture_output=True, text=True, timeout=DEADLINE_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise TrialError(f"{words[0]} failed: {error}") from None
    if done.returncode:
        raise TrialError(f"`{' '.join(words)[:200]}` failed: {done.stderr.strip()}")
    return done.stdout


def batch(lines: list[str], *program: str) -> None:
    """Run many `ip` or `tc` commands in one process."""
    run(*program, "-batch", "-", stdin="".join(line + "\n" for line in lines))


def retry(attempt: Callable[[], T], what: str, check: Callable[[], None] = lambda: None) -> T:
    """Repeat `attempt` until it raises no OSError. `check` may raise to give up early."""
    deadline = time.monotonic() + DEADLINE_S
    while True:
        try:
            return attempt()
        except OSError as error:
            check()
            if time.monotonic() > deadline:
                raise TrialError(f"{what} did not come up in {DEADLINE_S} s: {error}") from None
            time.sleep(0.005)
