"""What a machine needs to run the emulated testbed, and the cure for each lack."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sofbed.errors import describe_exit
from sofbed.testbed.emulated.system import AS_ROOT, SCRATCH, SEAL, search_path

_PROGRAMS = {  # by Debian package
    "ethtool": ("ethtool",),
    "ffmpeg": ("ffmpeg", "ffprobe"),
    "iproute2": ("ip", "tc"),
    "mininet": ("mnexec",),
    "mount": ("mount",),
    "net-tools": ("ifconfig",),
    "openssh-server": ("sshd",),
    "openvswitch-switch": ("ovs-vsctl", "ovs-vswitchd", "ovsdb-server", "ovsdb-tool"),
    "procps": ("sysctl",),
    "util-linux": ("nsenter", "setpriv", "unshare"),
}
_SHAPING = """
ip link add v0 type veth peer name v1; ip link add q0 up type ifb
tc qdisc add dev q0 root tbf rate 1mbit burst 3000 limit 3000; tc qdisc add dev v0 clsact
tc filter add dev v0 egress protocol all u32 match u32 0 0 action mirred egress redirect dev q0
"""
_VLC = """
import vlc
filters = vlc.Instance("--quiet", "--ignore-config").video_filter_list_get()
raise SystemExit(not filters)
"""


class Finding(NamedTuple):
    need: str
    lack: str = ""  # empty if the need is met
    cure: str = ""

    def __str__(self) -> str:
        return f"{self.need} ({self.lack}). Cure: {self.cure}"


def examine() -> Iterator[Finding]:
    """Try each need in turn. Nothing outside throwaway namespaces is touched."""
    if sys.platform != "linux":
        yield Finding("Linux", f"this is {sys.platform}", "use a Linux virtual machine")
        return
    absent = set()
    for package, programs in _PROGRAMS.items():
        missing = [name for name in programs if not shutil.which(name, path=search_path())]
        absent.update(missing)
        yield Finding(", ".join(programs), "not installed" if missing else "", _install(package))
    if "ffmpeg" not in absent:
        text = "color,drawtext=text=x:font=DejaVu Sans"
        encode = ("-f", "lavfi", "-i", text, "-frames", "1", "-c:v", "libx264", "-f", "null", "-")
        lack = _failure("ffmpeg", "-v", "error", *encode)
        yield Finding(
            "FFmpeg with libx264, drawtext and a font", lack, _install("ffmpeg fonts-dejavu-core")
        )
    lack = _failure(sys.executable, "-P", "-c", _VLC) and "does not start"
    yield Finding("libVLC 3 and its plugins", lack, _install("libvlc5 libvlc-bin vlc-plugin-base"))
    if absent.isdisjoint({"unshare", "mount", "ip", "tc"}):
        yield from _kernel()


def _kernel() -> Iterator[Finding]:
    release = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    lack = f"this is {os.uname().release}" if release < (5, 6) else ""
    yield Finding("Linux 5.6 or later", lack, "upgrade the kernel")
    mounts = f"mount -n -t sysfs sysfs /sys; mount -n -t tmpfs tmpfs {SCRATCH}"
    lack = _failure(*SEAL, *AS_ROOT, "sh", "-ec", mounts)
    yield Finding("user namespaces", lack, _namespace_cure())
    if not lack:
        cure = "sudo modprobe -a veth ifb sch_tbf sch_ingress cls_u32 act_mirred"
        yield Finding("traffic shaping", _failure(*SEAL, *AS_ROOT, "sh", "-ec", _SHAPING), cure)


def _namespace_cure() -> str:
    for setting, blocking, allowing in (
        ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
        ("kernel.unprivileged_userns_clone", "0", "1"),
        ("user.max_user_namespaces", "0", "15000"),
    ):
        file = Path("/proc/sys", *setting.split("."))
        if file.exists() and file.read_text().strip() == blocking:
            return f"sudo sysctl {setting}={allowing}"
    return "run outside the container or chroot, or start the container with --privileged"


def _install(packages: str) -> str:
    return f"run scripts/setup, or: sudo apt-get install {packages}"


def _failure(*command: str) -> str:
    """Why a command failed, or "" if it did not."""
    try:
        done = subprocess.run(
            command,
            env={**os.environ, "PATH": search_path()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=30,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if not done.returncode:
        return ""
    said = [line for line in done.stderr.strip().splitlines() if "dmesg" not in line]
    return said[-1] if said else f"it {describe_exit(done.returncode)}"
