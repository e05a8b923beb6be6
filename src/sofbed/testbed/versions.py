"""The description of this machine and its software that is saved with every trial."""

import importlib.metadata
import os
import platform
import re
import sys
from functools import cache
from pathlib import Path

from sofbed.testbed.programs import VLC_PROBE, VersionCheck, check_version
from sofbed.version import __version__

_PYTHON_PACKAGES = (
    "mininet",
    "os-ken",
    "paramiko",
    "python-vlc",
    "ffmpeg-python",
    "numpy",
    "scipy",
)
_VERSION_COMMANDS = {
    "FFmpeg": ("ffmpeg", "-version"),
    "libVLC": (sys.executable, "-P", "-c", VLC_PROBE),
    "Open vSwitch": ("ovs-vswitchd", "--version"),
    "OpenSSH": ("sshd", "-V"),
    "iproute2": ("tc", "-V"),
}


@cache
def machine_provenance(emulating: bool = True) -> dict[str, str | int]:
    """Describe this machine's hardware, operating system and software versions.

    With a lab, `emulating` is False, and FFmpeg is the only program listed. The other programs
    then run on the lab's machines, which report their versions themselves.
    """
    provenance: dict[str, str | int] = {
        "host": platform.node(),
        "system": _operating_system(),
        "kernel": platform.release(),
        "processor": _processor_model(),
        "cores": len(os.sched_getaffinity(0)),
        "Python": platform.python_version(),
        "sofbed": __version__,
    }
    for package in _PYTHON_PACKAGES:
        provenance[package] = importlib.metadata.version(package)
    programs = list(_VERSION_COMMANDS) if emulating else ["FFmpeg"]
    for program in programs:
        provenance[program] = of(program)
    return provenance


def of(program: str) -> str:
    """Return the installed version of a program such as "FFmpeg", or "unknown"."""
    return check_program(program).version


@cache
def check_program(program: str) -> VersionCheck:
    """Ask a program such as "libVLC" for its version. Each program is run only once."""
    return check_version(_VERSION_COMMANDS[program])


def _operating_system() -> str:
    try:
        return platform.freedesktop_os_release()["PRETTY_NAME"]
    except OSError:
        return "unknown"


def _processor_model() -> str:
    match = re.search(r"model name\s*: (?P<model>.*)", Path("/proc/cpuinfo").read_text())
    return match["model"] if match else platform.machine()
