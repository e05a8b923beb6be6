"""Each installation method of the manual, on the last commit in a bare Debian root.

Each takes 25 min.
Run it as root, with debootstrap installed and DEBIAN_MIRROR set: pytest tests/by_hand
"""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT

# Not chroot, under which the kernel makes no user namespaces.
ENTER = """
mount --bind . .; cd "$PWD"; mount -t proc proc proc; mount -t tmpfs tmpfs run
mkdir -m 1777 run/lock; mount --rbind /sys sys; mount --rbind /dev dev
pivot_root . mnt; umount -l /mnt; cd /root; exec sh -ec "$0"
"""
PIP = {name: os.environ[name] for name in ("PIP_INDEX_URL", "PIP_CERT") if name in os.environ}


@pytest.fixture(scope="module", params=["bookworm", "trixie"])
def root(tmp_path_factory, request):
    root = tmp_path_factory.mktemp("debian")
    root.chmod(0o755)
    mirror = os.environ["DEBIAN_MIRROR"]
    subprocess.run(["debootstrap", "--variant=minbase", request.param, root, mirror], check=True)
    assert not (root / "usr/bin/python3").exists()
    (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")  # no service may start
    (root / "usr/sbin/policy-rc.d").chmod(0o755)
    shutil.copy("/etc/hosts", root / "etc")
    if "PIP_CERT" in PIP:
        shutil.copy(PIP["PIP_CERT"], root / "certificates.pem")
        PIP["PIP_CERT"] = "/certificates.pem"
    subprocess.run(["git", "clone", "--quiet", ROOT, root / "root/sofbed"], check=True)
    return root


def inside(root, script):
    """Run a shell script in a root. The test fails if any of its commands does."""
    environment = {"HOME": "/root", "PATH": "/usr/sbin:/usr/bin", "LANG": "C.UTF-8"}
    command = "unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-ec", ENTER, script
    subprocess.run(command, cwd=root, env=environment | PIP, stdin=subprocess.DEVNULL, check=True)


def test_the_demo(root):
    inside(root, "cd sofbed; scripts/demo --out results/demo")
    assert Path(root, "root/sofbed/results/demo/report.html").exists()


def test_the_tests(root):
    inside(root, "cd sofbed; scripts/test")


@pytest.mark.parametrize("source", ["wheel/*.whl", "git+file:///root/sofbed"])
def test_pip_away_from_the_checkout(root, source):
    inside(
        root,
        f"""
        sofbed/scripts/setup; apt-get install -qq --no-install-recommends git >/dev/null
        cd $(mktemp -d); python3 -m venv new; . new/bin/activate
        pip wheel --quiet --no-deps --wheel-dir wheel /root/sofbed
        pip install --quiet {source} ansible-core
        sofbed init mine/first.yaml --examples; sofbed doctor
        sofbed run mine/first.yaml --out out; test -s out/report.html
        sofbed provision mine/examples/lab.yaml -- --list-tasks | grep viewer
        """,
    )
