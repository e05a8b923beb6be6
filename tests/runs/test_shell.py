"""`sofbed shell` on a real emulated testbed."""

import os
from pathlib import Path

from tests.processes import descendants
from tests.support import command, fork, saved, until


def test_a_shell_sees_the_rules_and_every_host_and_leaves_nothing():
    script = (
        "ip -brief address; on m1 ip -brief address; "
        "ovs-ofctl -O OpenFlow13 dump-flows s1; on nowhere; exit 7"
    )
    file = saved(fork(chain=[]), Path("lab.json"))
    done = command("shell", file, "--node", "d", input=script, env=os.environ | {"SHELL": "sh"})
    assert done.returncode == 7, done.stderr
    assert "10.1.0.4/16" in done.stdout and "10.1.0.2/16" in done.stdout
    assert "cookie=0x736f66626564" in done.stdout and "usage: on NODE" in done.stderr
    until(lambda: not descendants())
