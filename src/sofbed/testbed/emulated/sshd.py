"""The OpenSSH servers of the emulated hosts. They accept one key, and no other login."""

import shutil
import socket
from collections.abc import Callable, Mapping
from pathlib import Path

from sofbed.testbed.emulated.system import SCRATCH, connect_when_ready, run

USER = "sofbed"
PORT = 2222
_USER_ID = 1000
# sshd must not run as root, because it would then switch to users that the namespace does not
# have. These options of `unshare` make the user of a new user namespace `USER`.
USER_OPTIONS = (f"--map-user={_USER_ID}", f"--map-group={_USER_ID}")
AS_ORDINARY_USER = ("unshare", "--user", *USER_OPTIONS)  # a prefix for a command

_AUTHORIZED_KEYS = SCRATCH / "authorized_keys"


def set_up_user(authorized_key: str) -> None:
    """Create `USER` in this mount namespace, and let the public key `authorized_key` log in."""
    home = SCRATCH / "home"
    home.mkdir()
    _AUTHORIZED_KEYS.write_text(authorized_key + "\n")
    passwd = SCRATCH / "passwd"
    passwd.write_text(
        f"root:*:0:0::{home}:/bin/sh\n{USER}:*:{_USER_ID}:{_USER_ID}::{home}:/bin/sh\n"
    )
    run("mount", "--no-mtab", "--bind", passwd, "/etc/passwd")


def host_command(address: str, host_key: str) -> list[str]:
    """Save a private host key, and return the command of an sshd that listens on `address`."""
    options = {
        "HostKey": _save_host_key(address, host_key),
        "ListenAddress": f"{address}:{PORT}",
        "DisableForwarding": "yes",
    }
    return _sshd_command("-D", options)


def gateway_command(host_key: str) -> list[str]:
    """Save a private host key, and return the command of an sshd that serves as a jump host.

    It serves one connection, on its standard input and output. Its sessions can use the tools of
    Open vSwitch.
    """
    options = {
        "HostKey": _save_host_key("gateway", host_key),
        "DisableForwarding": "no",
        "SetEnv": f"OVS_RUNDIR={SCRATCH}",
    }
    return _sshd_command("-i", options)


def connect(node: str, address: str, check: Callable[[], None] | None = None) -> socket.socket:
    """Wait until the sshd of a node's host listens on `address`, and return a TCP connection.

    `check` may raise an error to stop the waiting.
    """
    return connect_when_ready(
        lambda: socket.create_connection((address, PORT)), f'sshd on "{node}"', check
    )


def _save_host_key(name: str, host_key: str) -> str:
    path = SCRATCH / f"host-key-{name}"
    path.touch(0o600)
    path.write_text(host_key)
    return str(path)


def _sshd_command(mode_flag: str, specific_options: Mapping[str, str]) -> list[str]:
    options = {
        "AuthorizedKeysFile": _AUTHORIZED_KEYS,
        "AuthenticationMethods": "publickey",
        "StrictModes": "no",  # it would refuse the owner of /run, who is unmapped in the sandbox
        "MaxSessions": 1000,
        "PidFile": "none",
        "LogLevel": "INFO",
        **specific_options,
    }
    sshd = Path(shutil.which("sshd") or "sshd").absolute()  # sshd insists on an absolute path
    command = [str(sshd), mode_flag, "-e", "-f", "/dev/null"]
    return command + [f"-o{name}={value}" for name, value in options.items()]
