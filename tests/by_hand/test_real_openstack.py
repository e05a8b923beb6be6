"""A real Keystone and a real Nova, whose fake hypervisor's server is a host of the stand-in lab.

Set OPENSTACK to a virtual environment with these packages: keystone nova openstack-placement
ddt oslotest testresources testscenarios wsgi_intercept. They are too slow to install for CI.
"""

import getpass
import grp
import json
import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import openstack
import pytest

import sofbed
from tests.lab.cloud import PASSWORD, Cloud, id_of
from tests.lab.servers import free_port, is_listening, serving
from tests.lab.standin import clean, standing_in
from tests.lab.test_cloud import ONE_VNF, with_servers
from tests.support import SOFBED, fork, saved, until

MAC = "02:00:00:00:00:02"


@contextmanager
def service(name, port):
    script = Path(__file__).with_name("openstack_services.py")
    command = [f"{os.environ['OPENSTACK']}/bin/python", script, name, str(port)]
    own = os.environ | {"OS_KEYSTONE_CONFIG_DIR": str(Path.cwd())}
    with (
        Path(f"{name}.log").open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=own) as process,
    ):
        try:
            until(lambda: process.poll() is not None or is_listening(port), 180)
            assert process.poll() is None, Path(f"{name}.log").read_text()
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def set_up_keystone(url):
    keys = f"key_repository = {Path.cwd()}/keys"
    Path("keystone.conf").write_text(
        f"[database]\nconnection = sqlite:///{Path.cwd()}/keystone.db\n"
        f"[fernet_tokens]\n{keys}\n[fernet_receipts]\n{keys}\n[credential]\n{keys}\n"
    )
    owner = (
        f"--keystone-user={getpass.getuser()}",
        f"--keystone-group={grp.getgrgid(os.getgid())[0]}",
    )
    manage = f"{os.environ['OPENSTACK']}/bin/keystone-manage", "--config-file=keystone.conf"
    for step in (
        ["db_sync"],
        ["fernet_setup", *owner],
        ["bootstrap", f"--bootstrap-public-url={url}"],
    ):
        subprocess.run([*manage, *step], env={"OS_BOOTSTRAP_PASSWORD": PASSWORD}, check=True)


@pytest.fixture
def running(monkeypatch):
    """The lab, and a connection of the test's own."""
    with ExitStack() as stack:
        lab = stack.enter_context(standing_in(fork(), Path("lab").absolute()))
        key = (lab.folder / "known_hosts").read_text().partition("host2 ")[2].partition("\n")[0]
        others = stack.enter_context(serving(model := Cloud("", "", key)))
        set_up_keystone(url := f"http://127.0.0.1:{(port := free_port())}/v3")
        stack.enter_context(service("keystone", port))
        addresses = {"control": "10.2.0.2", "data": "192.0.2.1"}
        settings = {"keystone_url": url, "password": PASSWORD, "image": id_of("debian")}
        settings["networks"] = {name: (id_of(name), own) for name, own in addresses.items()}
        Path("nova.json").write_text(json.dumps(settings | {"mac": MAC, "console": model.console}))
        nova = stack.enter_context(service("nova", free_port()))

        auth = {"auth_url": url, "username": "admin", "password": PASSWORD, "project_name": "admin"}
        auth |= {"user_domain_id": "default", "project_domain_id": "default"}
        Path("clouds.json").write_text(json.dumps({"clouds": {"ours": {"auth": auth}}}))
        monkeypatch.setenv("OS_CLIENT_CONFIG_FILE", str(Path("clouds.json").absolute()))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        identity = openstack.connect(cloud="ours").identity
        endpoints = {"image": f"{others}/image/v2", "network": f"{others}/network/v2.0"}
        for kind, endpoint in (endpoints | {"compute": f"{nova}/v2.1"}).items():
            number = identity.create_service(type=kind, name=kind).id
            identity.create_endpoint(service_id=number, interface="public", url=endpoint)
        yield lab, openstack.connect(cloud="ours").compute


def test_servers_are_booted_and_always_deleted(running):
    lab, compute = running

    def names():
        return sorted(own.name for own in compute.servers())

    compute.create_server(
        name="sofbed-theirs", image_id=id_of("debian"), flavor_id="1", networks="none"
    )
    inventory, experiment = with_servers(lab, flavor="m1.small"), fork(**ONE_VNF)
    assert sofbed.run(experiment, testbed=inventory).finished.all()
    assert names() == ["sofbed-theirs"]

    compute.create_flavor(name="vast", ram=1024, vcpus=1, disk=10**7)
    with pytest.raises(sofbed.TrialError, match='cannot boot host "m1": No valid host was found'):
        sofbed.run(experiment, testbed=with_servers(lab, flavor="vast", boot_timeout="15s"))
    assert names() == ["sofbed-theirs"]

    file = saved(experiment, Path("e.json"))
    with subprocess.Popen([*SOFBED, "run", file, "--testbed", inventory]) as run:
        until(lambda: "sofbed-m1" in names())
        run.kill()
    assert "OpenStack: deleted sofbed-m1" in clean(inventory)
    assert names() == ["sofbed-theirs"]
