"""From a request to Ansible's inventory. `tests/by_hand` runs the playbook."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sofbed import InputError
from sofbed.orchestrator.export import export
from sofbed.orchestrator.on_lab import admitted
from sofbed.testbed.lab.inventory import Login, load
from sofbed.testbed.lab.manifest import inventory_of
from sofbed.testbed.lab.provision import PLAYBOOK, for_ansible
from tests.lab.manifests import answered
from tests.support import command, fork

NAME = "{{ 7 * 7 }} $(x)"
TOOLS = Path(sys.executable).parent


def tool(name, *arguments):
    environment = os.environ | {"PATH": f"{TOOLS}:{os.environ['PATH']}", "HOME": str(Path.cwd())}
    done = subprocess.run(
        [TOOLS / name, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=environment,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def experiment():
    links = [
        {"a": "s", "b": NAME, "bandwidth": "4.5Mbps", "delay": "10ms", "loss": "1%"},
        {"a": NAME, "b": "d", "bandwidth": {"min": "1Mbps", "max": "9Mbps"}, "delay": "1ms"},
    ]
    own = fork(
        topology={"links": links}, destinations="d", vms=NAME, chain="watermark", repetitions=3
    )
    export(own, Path("request.xml"))
    Path("manifest.xml").write_text(answered(Path("request.xml").read_text(), ("you", "me")))
    return own


def test_the_manifest_of_an_export_gives_a_lab_that_fits(experiment):
    Path("lab.yaml").write_text(command("inventory", "manifest.xml", "--user", "me").stdout)
    admitted(experiment, inventory := load("lab.yaml"))
    assert inventory.hosts[NAME].ssh == Login("node-2.invalid", "me", 22)
    assert inventory.switches[NAME].bridge == {2: "02:00:00:00:02:01", 3: "02:00:00:00:02:02"}
    assert [(c.bandwidth, c.delay, c.loss) for c in inventory.cables] == [
        (4.5e6, 0.01, 0.01),
        (None, 0, 0),
    ]

    Path("hosts.yml").write_text(for_ansible(inventory))
    listed = json.loads(tool("ansible-inventory", "--inventory", "hosts.yml", "--list"))
    assert listed["sofbed_switches"]["hosts"] == ["s-1", "7-7-x-2", "d-3"]
    [bridge] = listed["_meta"]["hostvars"]["d-3"]["openvswitch_bridges"]
    assert bridge["controller"] == "tcp:127.0.0.1:6653"
    assert bridge["ports"][-1] == {"number": 1, "device": "sofbed-host", "internal": True}


def test_a_manifest_needs_to_know_its_user_and_a_request_is_none(experiment):
    with pytest.raises(InputError, match=r"say with --user who you are\. Choose from: you, me"):
        inventory_of(Path("manifest.xml"), None)
    with pytest.raises(InputError, match="Is this a request"):
        inventory_of(Path("request.xml"), "me")


def test_the_playbook_passes_ansible_lint():
    assert (
        tool("ansible-lint", "--offline", "--profile=production", "--project-dir=.", PLAYBOOK) == ""
    )
