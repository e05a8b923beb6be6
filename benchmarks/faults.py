"""Kills each kind of process in each phase of a campaign's second trial, and stalls and fills.

Each case must end in time with a named cause, keep the first trial, and leave no process.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, suppress
from pathlib import Path

import sofbed
from tests.processes import descendants, find
from tests.support import SMALL_VIDEO, SOFBED, fork, saved, until

EXPERIMENT = fork(chain="watermark", video=SMALL_VIDEO | {"duration": "6s"}, repetitions=2)
TESTBED = {
    "sandbox": ("python", "emulated.sandbox"),
    "controller": ("python", "openflow.controller"),
    "ovsdb-server": ("ovsdb-server", ""),
    "ovs-vswitchd": ("ovs-vswitchd", ""),
    "sshd": ("sshd", "10.2.0.1"),
}
CREW = {kind: ("python", f"vnfs.{kind}") for kind in ("source", "relay", "vnf", "viewer")}
CREW["ffmpeg"] = "ffmpeg", "drawtext"
PHASES = {
    "building": lambda: True,
    "launching": lambda: list(Path().glob("out/attempts/*/logs/source*")),
    "playing": lambda: "slowest viewer" in Path("said").read_text(),
    "ending": lambda: PHASES["playing"]() and time.time() - Path("said").stat().st_mtime > 1.6,
}
CASES = [
    (name, phase, signal.SIGKILL, process)
    for phase in PHASES
    for name, process in (TESTBED | (CREW if phase != "building" else {})).items()
    if (name, phase) != ("ffmpeg", "ending")  # it has done its work
] + [
    ("ffmpeg, as it scores pictures", "playing", signal.SIGKILL, ("ffmpeg", "ssim")),
    ("an SSH connection", "launching", signal.SIGSTOP, ("sshd", "notty")),
    ("an SSH connection", "playing", signal.SIGSTOP, ("sshd", "notty")),
    ("viewer", "playing", signal.SIGSTOP, CREW["viewer"]),
    ("ffmpeg", "playing", signal.SIGSTOP, CREW["ffmpeg"]),
    ("ovs-vswitchd", "playing", signal.SIGSTOP, TESTBED["ovs-vswitchd"]),
]


def case(title, phase, fault):
    """The folder has the first trial."""
    with Path("said").open("w") as said:
        run = subprocess.Popen([*SOFBED, "run", "e.json", "--out", "out"], stdout=said, stderr=said)
    until(lambda: "rules" in Path("said").read_text() and PHASES[phase]())
    fault()
    start, status = time.monotonic(), run.wait(200)
    seconds, said = time.monotonic() - start, Path("said").read_text()
    until(lambda: not descendants(), 10)
    assert "Traceback" not in said and 1 in set(sofbed.read_results("out").repetition), said
    cause = (
        said.partition("failed: ")[2].partition("\n")[0]
        if "failed: " in said
        else said.splitlines()[-1]
    )
    print(f"{title}, {phase}: status {status} after {seconds:.0f} s: {cause}", flush=True)
    subprocess.run(["rm", "-rf", "out/attempts", "out/trials/sofda-2", "out/filler"], check=True)


def fill():
    with suppress(OSError), Path("out/filler").open("wb", 0) as filler:
        while filler.write(bytes(4096)):
            pass


def main():
    if not os.environ.get("OWN_MOUNTS"):  # for a small disk that is ours alone
        again = sys.executable, "-m", "benchmarks.faults", *sys.argv[1:]
        os.execvp(
            "unshare", ["unshare", "--map-root-user", "--mount", "env", "OWN_MOUNTS=1", *again]
        )
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("out").mkdir()
        subprocess.run(["mount", "-n", "-t", "tmpfs", "-o", "size=20m", "tmpfs", "out"], check=True)
        sofbed.run(sofbed.load(saved(EXPERIMENT, Path("e.json"))), "out")
        subprocess.run(["rm", "-r", "out/trials/sofda-2"], check=True)
        for name, phase, sign, process in CASES:
            case(
                f"{sign.name} to {name}",
                phase,
                lambda p=process, s=sign: os.kill(until(lambda: find(*p)), s),
            )
        for phase in PHASES:
            case("a full disk", phase, fill)
        print("Then the same command gives", len(sofbed.run(sofbed.load("e.json"), "out")), "rows")
        subprocess.run(["umount", "out"], check=True)


if __name__ == "__main__":
    main()
