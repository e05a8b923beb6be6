"""A way into a running testbed, for people."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from sofbed.testbed.emulated.system import SCRATCH, search_path

_BIN = SCRATCH / "bin"


def install_on(host_pids: Mapping[str, int]) -> None:
    """Inside the sandbox: the command `on NODE [COMMAND...]`."""
    cases = [f"{shlex.quote(node)}) pid={pid} ;;" for node, pid in host_pids.items()]
    usage = shlex.quote(f"usage: on NODE [COMMAND...], with one of: {', '.join(host_pids)}")
    lines = [
        *("#!/bin/sh", 'case "${1-}" in', *cases, f"*) printf '%s\\n' {usage} >&2; exit 2 ;;"),
        *("esac", 'export SOFBED_NODE="$1"', "shift"),
        '[ $# -gt 0 ] || set -- "${SHELL:-/bin/sh}"',
        'exec nsenter --target "$pid" --net --mount --wd=. -- "$@"\n',
    ]
    _BIN.mkdir()
    (_BIN / "on").write_text("\n".join(lines), "utf-8")
    (_BIN / "on").chmod(0o755)


def entering(seal_pid: int, command: Sequence[str]) -> list[str]:
    """From outside: `command`, run among the switches. It ends with the testbed."""
    [sandbox] = Path(f"/proc/{seal_pid}/task/{seal_pid}/children").read_text().split()
    spaces = "--user", "--preserve-credentials", "--net", "--mount", "--pid", "--wd=."
    variables = f"PATH={_BIN}:{search_path()}", f"OVS_RUNDIR={SCRATCH}"
    return ["nsenter", "--target", sandbox, *spaces, "--", "env", *variables, *command]
