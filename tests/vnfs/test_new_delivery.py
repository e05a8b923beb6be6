"""A new delivery needs one new file. These tests run a copy of sofbed that has only that added."""

import json
import re
import shutil
import socket
from pathlib import Path

import pytest

import sofbed
from sofbed.vnfs.messages import SetGroups, Start, Stop, Subscribe
from tests.support import SMALL_VIDEO, command, links
from tests.vnfs.loopback import free_port, udp_listener


@pytest.fixture(autouse=True)
def _sofbed_with_plain_udp(tmp_path, monkeypatch):
    package = tmp_path / "src" / "sofbed"
    shutil.copytree(Path(sofbed.__file__).parent, package)
    shutil.copy(Path(__file__).with_name("plainudp.py"), package / "vnfs" / "deliveries")
    monkeypatch.setenv("PYTHONPATH", str(package.parent))


def test_the_hosts_programs_carry_a_clip_over_the_new_delivery(start_program, clip_path):
    source = start_program("source", "--rate", 1e6, "--clip", clip_path)
    relay = start_program("relay", "--rate", 1e6)
    relay_url = f"plainudp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    clip = clip_path.read_bytes()

    with udp_listener("plainudp") as (listener, listener_url):
        relay.call(SetGroups([listener_url]))
        relay.call(Subscribe(relay_url))
        source.call(SetGroups([relay_url]))
        source.call(Start())
        received = b""
        while len(received) < len(clip):
            received += listener.recv(2048)

    assert received == clip
    assert relay.call(Stop()).bytes == len(clip)


def dry_run(delivery):
    """Return the flow entries and the command lines of a small experiment."""
    experiment = {
        "topology": {"links": links("s-m m-d m-e")},
        "sources": ["s"],
        "destinations": ["d", "e"],
        "vms": ["m"],
        "chain": ["transcode"],
        "video": SMALL_VIDEO,
        "delivery": delivery,
    }
    Path("experiment.json").write_text(json.dumps(experiment))
    result = command("run", "experiment.json", "--dry-run")
    assert result.returncode == 0, result.stderr
    return re.sub(r"planned in \S+ s", "", result.stdout)


def test_the_new_delivery_is_deployed_like_the_built_in_one_with_the_same_properties():
    deployment = dry_run("plainudp")
    assert "from plainudp://239." in deployment
    assert deployment.replace("plainudp", "rtp") == dry_run("rtp")
