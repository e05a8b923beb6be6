"""A real sshd on each host, which lets in one key and nothing else."""

import shutil
from pathlib import Path

from sofbed.testbed.emulated.system import SCRATCH, run

USER = "sofbed"
PORT = 2222
# As root, sshd would switch to users that the namespace does not have.
NOT_ROOT = "unshare", "--user", "--map-user=1000", "--map-group=1000"


def prepare(authorized_key: str) -> None:
    home = SCRATCH / "home"
    home.mkdir()
    (SCRATCH / "authorized_keys").write_text(authorized_key + "\n")
    passwd = SCRATCH / "passwd"
    passwd.write_text(f"root:*:0:0::{home}:/bin/sh\n{USER}:*:1000:1000::{home}:/bin/sh\n")
    run("mount", "--no-mtab", "--bind", passwd, "/etc/passwd")


def command(address: str | None, host_key: str, *more: str) -> list[str]:
    """With no address, it serves one connection on its stdin, and forwards, as a gateway."""
    key_file = SCRATCH / f"host-key-{address}"
    key_file.touch(0o600)
    key_file.write_text(host_key)
    options = {
        "HostKey": key_file,
        "AuthorizedKeysFile": SCRATCH / "authorized_keys",
        "AuthenticationMethods": "publickey",
        "StrictModes": "no",  # it would refuse the owner of /run, who is unmapped in here
        "DisableForwarding": "yes" if address else "no",
        "MaxSessions": 1000,
        "PidFile": "none",
        "LogLevel": "INFO",
    }
    mode = ["-D", f"-oListenAddress={address}:{PORT}"] if address else ["-i"]
    return [
        *(str(Path(shutil.which("sshd") or "sshd").absolute()), *mode, "-e", "-f", "/dev/null"),
        *(f"-o{name}={value}" for name, value in options.items()),
        *(f"-o{option}" for option in more),
    ]
