"""A new delivery needs one new file. These tests run a copy of sofbed that has only that added."""

import shutil
import socket
from pathlib import Path

import pytest

import sofbed
from sofbed.vnfs.messages import SetGroups, Start, Stop, Subscribe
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
