"""The processes that a test has started, directly or not."""

import ctypes
from collections import defaultdict
from contextlib import suppress
from os import getpid
from pathlib import Path

_PR_SET_CHILD_SUBREAPER = 36


def descendants(of=None):
    """Each living one's command line, by its id. Orphans count: we have them handed to us."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    children = defaultdict(list)
    for stat in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            parent = (stat / "stat").read_bytes().rpartition(b")")[2].split()[1]
            children[int(parent)].append(int(stat.name))
    found, lines = list(children[of or getpid()]), {}
    for pid in found:
        found += children[pid]
        with suppress(OSError):
            line = Path(f"/proc/{pid}/cmdline").read_bytes()
            # Once it has had a process pool, Python keeps a tracker until it ends.
            if line and b"resource_tracker" not in line:
                lines[pid] = line.decode(errors="replace").replace("\0", " ")
    return lines


def find(start, containing=""):
    """A descendant whose program's name begins with `start`."""
    for pid, line in descendants().items():
        if Path(line.split()[0]).name.startswith(start) and containing in line:
            return pid
    return None
