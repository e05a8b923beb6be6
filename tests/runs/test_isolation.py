"""A run leaves nothing behind, minds no other run, and needs no privilege."""

import os
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import sofbed
from tests.processes import descendants, find
from tests.support import ROOT, SMALL_VIDEO, SOFBED, fork, saved, until

MOMENTS = {
    "preparing the clip": lambda: find("ffmpeg", "testsrc2"),
    "sealing": lambda: find("unshare", "sandbox"),
    "building": lambda: find("ovs-vswitchd"),
    "launching": lambda: find("python", "sofbed.vnfs.vnf"),
    "streaming": lambda: "slowest viewer" in Path("said").read_text(),
}


@contextmanager
def started(*command):
    assert not descendants()
    command = "env", "--default-signal=INT", *command  # a background job inherits it ignored
    with Path("said").open("w") as said:
        process = subprocess.Popen(command, stdout=said, stderr=said, start_new_session=True)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("how", ["Ctrl-C", "SIGKILL"])
def test_nothing_is_left_after_an_interruption(how, moment):
    interfaces = socket.if_nameindex()
    seconds = 600 if moment == "preparing the clip" else 8
    file = saved(fork(video=SMALL_VIDEO | {"duration": f"{seconds}s"}), Path("lab.json"))
    with started(*SOFBED, "run", file, "--out", "out") as run:
        until(MOMENTS[moment])
        if how == "SIGKILL":
            run.kill()
        else:
            os.killpg(run.pid, signal.SIGINT)
            assert run.wait(20) == 130
            assert "Traceback" not in Path("said").read_text()
        until(lambda: not descendants(), 10)
    assert socket.if_nameindex() == interfaces
    assert not list(Path().glob("out/trials/*"))
    assert {file.suffix for file in Path(os.environ["XDG_CACHE_HOME"]).glob("sofbed/*")} <= {
        ".ts",
        ".gray",
    }


def test_a_killed_run_resumes_and_keeps_its_finished_trials():
    experiment = fork(chain=[], repetitions=2)
    with started(*SOFBED, "run", saved(experiment, Path("lab.json")), "--out", "out"):
        until(Path("out/attempts/sofda-2.1/logs/testbed.log").exists)
    first = Path("out/trials/sofda-1/frames/d.csv").read_text()
    assert list(sofbed.run(experiment, "out").repetition) == [1, 1, 2, 2]
    assert Path("out/trials/sofda-1/frames/d.csv").read_text() == first
    until(lambda: not descendants())


def test_two_runs_at_once():
    def held(run):
        """Under load, one could otherwise be over before the other had its testbed."""
        if any(line.startswith("ovs-vswitchd") for line in descendants(run.pid).values()):
            run.send_signal(signal.SIGSTOP)
            return True
        return False

    file = saved(fork(chain=[], delivery="rtp", video=SMALL_VIDEO | {"fps": 25}), Path("lab.json"))
    with started(*SOFBED, "run", file) as one, subprocess.Popen([*SOFBED, "run", file]) as other:
        try:
            until(lambda: held(one) + held(other) == 2)
        finally:
            one.send_signal(signal.SIGCONT)
            other.send_signal(signal.SIGCONT)
        assert (one.wait(120), other.wait(120)) == (0, 0)
    first, second = map(sofbed.read_results, Path("results").iterdir())
    assert first.finished.all() and second.finished.all()


def as_ordinary_user(home):
    """A command prefix. Root's Python and files may lie in closed folders, so a private mount
    namespace puts an open folder in each one's place, holding only what the run needs."""
    if os.getuid():
        return []
    os.chown(home, 65534, 65534)
    needed = sorted({Path(path).resolve() for path in (sys.base_prefix, sys.prefix, ROOT, home)})
    closed = sorted({up for path in needed for up in path.parents if not up.stat().st_mode & 1})
    lines = [f"exec {3 + n}<{shlex.quote(str(path))}" for n, path in enumerate(needed)]
    for folder in map(shlex.quote, map(str, closed)):
        lines.append(f"mkdir -p {folder}; mount -n -t tmpfs -o mode=755 tmpfs {folder}")
    for n, path in enumerate(map(shlex.quote, map(str, needed))):
        lines.append(f"mkdir -p {path}; mount -n -c --bind /proc/self/fd/{3 + n} {path}")
    lines.append(f'cd {shlex.quote(str(home))}; exec "$@"')
    drop = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    return ["unshare", "--mount", "sh", "-ec", "\n".join(["umask 022", *lines]), "sh", *drop]


def test_an_ordinary_user_can_run_it(tmp_path):
    file = saved(fork(), tmp_path / "lab.json")
    bare = ["env", "-i", f"HOME={tmp_path}", "PATH=/usr/bin:/bin"]
    with started(*as_ordinary_user(tmp_path), *bare, *SOFBED, "run", file, "--out", "out") as run:
        assert run.wait(120) == 0, Path("said").read_text()
    assert Path("out/viewers.csv").stat().st_uid != 0
    assert sofbed.read_results("out").finished.all()
