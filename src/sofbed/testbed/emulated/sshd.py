"""A real sshd on each host, which lets in one key and nothing else."""

import shutil
from pathlib import Path

from sofbed.testbed.emulated.system import SCRATCH, run

USER = "sofbed"
PORT = 2222


def prepare(authorized_key: str) -> None:
    home = SCRATCH / "home"
    home.mkdir()
    (SCRATCH / "authorized_keys").write_text(authorized_key + "\n")
    passwd = SCRATCH / "passwd"
    passwd.write_text(f"root:*:0:0::{home}:/bin/sh\n{USER}:*:1000:1000::{home}:/bin/sh\n")
    run("mount", "--no-mtab", "--bind", passwd, "/etc/passwd")


def command(address: str, host_key: str) -> list[str]:
    key_file = SCRATCH / f"host-key-{address}"
    key_file.touch(0o600)
    key_file.write_text(host_key)
    options = {
        "ListenAddress": f"{address}:{PORT}",
        "HostKey": key_file,
        "AuthorizedKeysFile": SCRATCH / "authorized_keys",
        "AuthenticationMethods": "publickey",
        "StrictModes": "no",  # it would refuse the owner of /run, who is unmapped in here
        "DisableForwarding": "yes",
        "MaxSessions": 1000,
        "PidFile": "none",
        "LogLevel": "INFO",
    }
    return [
        # As root, sshd would switch to users that this namespace does not have.
        *("unshare", "--user", "--map-user=1000", "--map-group=1000"),
        *(str(Path(shutil.which("sshd") or "sshd").absolute()), "-D", "-e", "-f", "/dev/null"),
        *(f"-o{name}={value}" for name, value in options.items()),
    ]
