"""Starts each process on a lab's machine. Its source is sent over SSH, so it stands alone.

Arguments come with it, and so never pass through a login shell, which may be tcsh.
"""

import io
import os
import shutil
import stat
import sys
import tempfile
import zipfile
from pathlib import Path

BEGINNING = "sofbed begins"  # a login shell may print anything before this line


def started_at(pid: int) -> str:
    """With the id, this names a process for good."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19]


def records(home: Path) -> Path:
    """Of this boot and this network stack: machines may share a folder."""
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return home / "records" / f"{boot}-{Path('/proc/self/ns/net').stat().st_ino}"


def record(records: Path) -> None:
    """Note this process as one that whoever takes the machine next must end."""
    records.mkdir(parents=True, exist_ok=True)
    (records / f"{os.getpid()}.pid").write_text(started_at(os.getpid()))


def launch(folder: str, kit: str, size: int, arguments: "list[str]") -> None:
    """`size` bytes of a ZIP archive follow on stdin, which are unpacked as `kit`."""
    if sys.version_info < (3, 10):  # noqa: UP036 - this is the host's Python
        sys.exit(f"its Python is {sys.version.split()[0]}, and 3.10 or later is needed")
    home = Path(folder or f"/var/tmp/sofbed-{os.getuid()}").expanduser().absolute()
    home.mkdir(0o700, parents=True, exist_ok=True)
    found = home.lstat()
    if found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        sys.exit(f"others can write to {home}. Name another `folder` in the inventory")
    archive = io.BytesIO()
    while archive.tell() < size:
        if not archive.write(os.read(0, size - archive.tell())):
            sys.exit("the connection ended")
    if not (home / kit).exists():
        draft = Path(tempfile.mkdtemp(dir=home))
        zipfile.ZipFile(archive).extractall(draft)
        try:
            draft.rename(home / kit)
        except OSError:  # another machine that shares the folder was quicker
            shutil.rmtree(draft)
    if os.getpgrp() != os.getpid():
        os.setpgid(0, 0)
    if not size:  # the steward, which brings the kit, may have to yield to another
        record(records(home))
    os.chdir(home / kit)
    print(f"\n{BEGINNING}", flush=True)
    os.execv(sys.executable, [sys.executable, "-E", "-s", *arguments])
