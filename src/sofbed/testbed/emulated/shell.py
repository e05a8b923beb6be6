"""Lets a person run commands inside a running emulated testbed, as `sofbed shell` does."""

import shlex
from collections.abc import Mapping, Sequence

from sofbed.testbed.emulated.system import SCRATCH
from sofbed.testbed.programs import search_path

_BIN_FOLDER = SCRATCH / "bin"
_ON_SCRIPT = """\
#!/bin/sh
case "${{1-}}" in
{cases}
*) printf '%s\\n' {usage} >&2; exit 2 ;;
esac
export SOFBED_NODE="$1"
shift
[ $# -gt 0 ] || set -- "${{SHELL:-/bin/sh}}"
exec nsenter --target "$pid" --net --mount --wd=. -- "$@"
"""


def install_on_command(host_pids: Mapping[str, int]) -> None:
    """Create the command `on NODE [COMMAND...]`, which runs a command or a shell on a host.

    Call this inside the sandbox. `host_pids` gives a process in the namespaces of each host.
    """
    cases = [f"{shlex.quote(node)}) pid={pid} ;;" for node, pid in host_pids.items()]
    usage = f"usage: on NODE [COMMAND...], with one of: {', '.join(host_pids)}"
    _BIN_FOLDER.mkdir()
    script = _BIN_FOLDER / "on"
    script.write_text(_ON_SCRIPT.format(cases="\n".join(cases), usage=shlex.quote(usage)), "utf-8")
    script.chmod(0o755)


def command_inside(init_pid: int, command: Sequence[str]) -> list[str]:
    """Return a command line that runs `command` in the namespaces of the process `init_pid`.

    Use it from outside the sandbox. The command is ended together with the sandbox.
    """
    namespaces = ["--user", "--preserve-credentials", "--net", "--mount", "--pid"]
    nsenter = ["nsenter", "--target", str(init_pid), *namespaces, "--wd=.", "--"]
    environment = ["env", f"PATH={_BIN_FOLDER}:{search_path()}", f"OVS_RUNDIR={SCRATCH}"]
    return [*nsenter, *environment, *command]
