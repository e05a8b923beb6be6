"""Prepares a lab's machine for a trial, and puts it back as it was when its connection ends.

Each line of stdin is JSON: a method's name, and its arguments. Each gets one line in answer.
"""

import base64
import json
import os
import platform
import re
import select
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from sofbed.cpu import CpuEvidence, CpuMeter
from sofbed.errors import TrialError
from sofbed.testbed.lab.agent import bootstrap, undo_log

_PROBE_PORT = 9998
_RELEASE_S = 2
_VLC = """import vlc
assert vlc.Instance("--quiet", "--ignore-config").video_filter_list_get()
print(vlc.libvlc_get_version().decode())"""
_PROGRAMS = {"FFmpeg": ("ffmpeg", "-version"), "libVLC": (sys.executable, "-Esc", _VLC)}


class HostAgent:
    def __init__(self, home: Path) -> None:
        self._files, self._records = home / "files", bootstrap.records_folder(home)
        self._journal = undo_log.UndoLog(self._records)
        self._lock, self._claimed = socket.socket(socket.AF_UNIX), False
        self._members: dict[socket.socket, str] = {}

    def claim(self, by_force: bool) -> list[int]:
        """Take the machine, and undo what a dead run left. Counts processes and changes."""
        ended = self._journal.kill_processes() if by_force else 0
        deadline = time.monotonic() + _RELEASE_S
        while not self._claimed:
            with suppress(OSError):
                self._lock.bind("\0sofbed-steward")  # one to a network stack, whoever the user is
                self._claimed = True
                break
            if time.monotonic() > deadline:
                raise TrialError(
                    "another run is using it, or the inventory has it under two addresses. "
                    "If that run was yours and is dead, `sofbed clean` ends it"
                )
            time.sleep(0.01)
        bootstrap.record_this_process(self._records)
        return [ended + self._journal.kill_processes(), self._journal.undo()]

    def release(self) -> None:
        if self._claimed:
            self._journal.kill_processes()
            self._journal.undo()
            self._lock.close()
            self._claimed = False

    def describe(self, programs: list[str]) -> dict[str, Any]:
        """A program that does not run has the version None."""
        versions = {name: _version(*_PROGRAMS[name]) for name in programs}
        about = f"{platform.node()}, Linux {platform.release()}, {os.cpu_count()} cores"
        return {
            "about": f"{about}, Python {platform.python_version()}",
            "versions": versions,
            "links": self.query("ip", ["-json", "link"]),
            "routes": self.query("ip", ["-json", "-4", "route"]),
        }

    def query(self, program: str, arguments: list[str]) -> Any:
        if not shutil.which(program):
            raise TrialError(f"it lacks `{program}`. `sofbed provision` installs it")
        return json.loads(subprocess.check_output([program, *arguments]) or "[]")

    def change(self, program: str, steps: list[tuple[str, str]]) -> None:
        self._journal.apply(program, [undo_log.ReversibleCommand(*step) for step in steps])

    def adjust(self, lines: list[str]) -> None:
        """Commands of `tc` on what is ours."""
        if said := undo_log.run_batch("tc", lines):
            raise TrialError(f"`tc` failed: {said}")

    def find(self, name: str) -> list[Any]:
        """A file's path here, and whether it has come."""
        return [str(self._files / name), (self._files / name).exists()]

    def store(self, name: str, offset: int, data: str) -> None:
        """An empty piece completes the file."""
        (path := self._files / name).parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"draft-{platform.node()}-{os.getpid()}")
        with draft.open("ab" if offset else "wb") as file:
            file.write(base64.b64decode(data))
        if not data:
            draft.chmod(0o700)
            draft.replace(path)

    def clock(self) -> float:
        return time.monotonic()

    def listen(self, groups: list[str]) -> None:
        """To these alone."""
        while self._members:
            self._members.popitem()[0].close()
        for group in groups:
            self._members[member := socket.socket(type=socket.SOCK_DGRAM)] = group
            member.bind((group, _PROBE_PORT))
            membership = socket.inet_aton(group) + bytes(4)
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

    def call_out(self, groups: list[str]) -> list[str]:
        """Send a packet to each. Returns the groups that have been heard here so far."""
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for group in groups:
                with suppress(OSError):  # with no carrier, which the silence will show
                    sender.sendto(bytes(1400), (group, _PROBE_PORT))
        return [self._members[own] for own in select.select(self._members, [], [], 0)[0]]

    def watch_switch(self) -> None:
        pids = []
        for name in Path("/proc").glob("[0-9]*/comm"):
            with suppress(OSError):
                pids += [int(name.parent.name)] * (name.read_bytes() == b"ovs-vswitchd\n")
        self._meter = CpuMeter(pids)

    def switch_cpu(self) -> CpuEvidence:
        return self._meter.stop()


def _version(*command: str) -> str | None:
    try:
        said = subprocess.check_output(command, stdin=subprocess.DEVNULL, text=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    found = re.search(r"(?<=version )\S+|\d+\.\d[^\s,]*", said)
    return found[0] if found else "unknown"


def _serve(steward: HostAgent) -> None:
    for line in sys.stdin:
        number, method, arguments = json.loads(line)
        try:
            answer = {"result": getattr(steward, method)(*arguments)}
        except (TrialError, OSError, subprocess.CalledProcessError) as error:
            answer = {"error": str(error)}
        print(json.dumps({"number": number, **answer}), flush=True)


if __name__ == "__main__":
    os.environ["PATH"] = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
    this = HostAgent(Path.cwd().parent)
    try:
        _serve(this)
    finally:
        this.release()
