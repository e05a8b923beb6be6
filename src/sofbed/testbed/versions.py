"""What this machine is, and the version of every part of its testbed."""

import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sofbed.testbed.emulated.system import search_path

_PACKAGES = (
    "sofbed",
    "mininet",
    "os-ken",
    "paramiko",
    "python-vlc",
    "ffmpeg-python",
    "numpy",
    "scipy",
)
_VLC = "import vlc; print(vlc.libvlc_get_version().decode())"
_PROGRAMS = {
    "FFmpeg": ("ffmpeg", "-version"),
    "libVLC": (sys.executable, "-P", "-c", _VLC),
    "Open vSwitch": ("ovs-vswitchd", "--version"),
    "OpenSSH": ("sshd", "-V"),
    "iproute2": ("tc", "-V"),
}


@cache
def machine_provenance(emulating: bool = True) -> dict[str, Any]:
    """On a lab, the hosts say what they run."""
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    system = "unknown"
    with suppress(OSError):
        system = platform.freedesktop_os_release()["PRETTY_NAME"]
    return {
        "host": platform.node(),
        "system": system,
        "kernel": platform.release(),
        "processor": processor[1] if processor else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "Python": platform.python_version(),
        **{name: version(name) for name in _PACKAGES},
        **{name: of(name) for name in (_PROGRAMS if emulating else ["FFmpeg"])},
    }


@cache
def of(program: str) -> str:
    command, environment = _PROGRAMS[program], os.environ | {"PATH": search_path()}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)
    found = re.search(r"(?<=version )\S+|\d+\.\d[^\s,]*", done.stdout + done.stderr)
    return found[0] if found else "unknown"
