"""Boots hosts through a real Keystone and Nova. Each server is really a host of the virtual lab.

Set OPENSTACK to a virtual environment with these packages: keystone nova openstack-placement
ddt oslotest testresources testscenarios wsgi_intercept. They are too slow to install in CI.
"""

import getpass
import grp
import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import openstack
import pytest

import sofbed
from tests.lab.fake_openstack import (
    PASSWORD,
    SERVER_ADDRESS,
    SERVER_HOST,
    SERVER_MAC,
    FakeOpenStack,
    configure_sdk,
    id_of,
    inventory_with_servers,
    one_vnf_experiment,
)
from tests.lab.servers import free_port, is_listening, json_server
from tests.lab.virtual_lab import clean, running_virtual_lab
from tests.support import SOFBED, fork, saved, until


@contextmanager
def running_service(name, port):
    """Yield the URL of a running "keystone" or "nova"."""
    script = Path(__file__).with_name("openstack_services.py")
    command = [f"{os.environ['OPENSTACK']}/bin/python", script, name, str(port)]
    environment = os.environ | {"OS_KEYSTONE_CONFIG_DIR": str(Path.cwd())}
    log_path = Path(f"{name}.log")
    with (
        log_path.open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=environment) as process,
    ):
        try:
            until(lambda: process.poll() is not None or is_listening(port), 180)
            assert process.poll() is None, log_path.read_text()
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def set_up_keystone(url):
    key_repository = f"key_repository = {Path.cwd()}/keys"
    Path("keystone.conf").write_text(
        f"[database]\nconnection = sqlite:///{Path.cwd()}/keystone.db\n"
        f"[fernet_tokens]\n{key_repository}\n"
        f"[fernet_receipts]\n{key_repository}\n"
        f"[credential]\n{key_repository}\n"
    )
    user = getpass.getuser()
    group = grp.getgrgid(os.getgid()).gr_name
    manage = [f"{os.environ['OPENSTACK']}/bin/keystone-manage", "--config-file=keystone.conf"]
    for arguments in (
        ["db_sync"],
        ["fernet_setup", f"--keystone-user={user}", f"--keystone-group={group}"],
        ["bootstrap", f"--bootstrap-public-url={url}"],
    ):
        subprocess.run([*manage, *arguments], env={"OS_BOOTSTRAP_PASSWORD": PASSWORD}, check=True)


def write_nova_settings(keystone_url, console):
    settings = {
        "keystone_url": keystone_url,
        "password": PASSWORD,
        "image_id": id_of("debian"),
        "networks": [
            {"id": id_of("control"), "name": "control", "address": SERVER_ADDRESS},
            {"id": id_of("data"), "name": "data", "address": "192.0.2.1"},
        ],
        "mac": SERVER_MAC,
        "console": console,
    }
    Path("nova.json").write_text(json.dumps(settings))


def register_endpoints(**url_by_service):
    identity = openstack.connect(cloud="test").identity
    for name, url in url_by_service.items():
        service = identity.create_service(type=name, name=name)
        identity.create_endpoint(service_id=service.id, interface="public", url=url)


@pytest.fixture
def lab():
    with running_virtual_lab(fork(), Path("lab").absolute()) as lab:
        yield lab


@pytest.fixture
def compute(lab, monkeypatch):
    """The test's connection to Nova. `FakeOpenStack` takes the place of Glance and Neutron."""
    fake_cloud = FakeOpenStack(lab.host_key(SERVER_HOST))
    keystone_port = free_port()
    keystone_url = f"http://127.0.0.1:{keystone_port}/v3"
    set_up_keystone(keystone_url)
    write_nova_settings(keystone_url, fake_cloud.console)
    configure_sdk(
        monkeypatch,
        keystone_url,
        username="admin",
        project_name="admin",
        project_domain_id="default",
    )
    with (
        running_service("keystone", keystone_port),
        json_server(fake_cloud.respond) as fake_url,
        running_service("nova", free_port()) as nova_url,
    ):
        register_endpoints(
            image=f"{fake_url}/image/v2",
            network=f"{fake_url}/network/v2.0",
            compute=f"{nova_url}/v2.1",
        )
        yield openstack.connect(cloud="test").compute


def test_servers_are_booted_and_always_deleted(lab, compute):
    def server_names():
        return sorted(server.name for server in compute.servers())

    other_users_server = "sofbed-other-user"
    compute.create_server(
        name=other_users_server, image_id=id_of("debian"), flavor_id="1", networks="none"
    )
    inventory = inventory_with_servers(lab, flavor="m1.small")
    experiment = one_vnf_experiment()
    assert sofbed.run(experiment, testbed=inventory).finished.all()
    assert server_names() == [other_users_server]

    compute.create_flavor(name="too-large", ram=1024, vcpus=1, disk=10**7)
    too_large = inventory_with_servers(lab, flavor="too-large", boot_timeout="15s")
    with pytest.raises(sofbed.TrialError, match='cannot boot host "m1": No valid host was found'):
        sofbed.run(experiment, testbed=too_large)
    assert server_names() == [other_users_server]

    experiment_file = saved(experiment, Path("experiment.json"))
    with subprocess.Popen([*SOFBED, "run", experiment_file, "--testbed", inventory]) as run:
        until(lambda: "sofbed-m1" in server_names())
        run.kill()
    assert "OpenStack: deleted sofbed-m1" in clean(inventory)
    assert server_names() == [other_users_server]
