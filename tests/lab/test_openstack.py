"""Booting and deleting hosts with the real openstacksdk, against a fake cloud."""

import subprocess
from pathlib import Path

import pytest

import sofbed
from sofbed.testbed.emulated import keys
from sofbed.testbed.lab.inventory import load
from sofbed.testbed.lab.openstack import boot_hosts
from tests.lab.fake_openstack import (
    OTHER_USERS_SERVER,
    PASSWORD,
    SERVER_HOST,
    console_output,
    id_of,
    inventory_with_servers,
    one_vnf_experiment,
    running_fake_openstack,
)
from tests.lab.virtual_lab import clean, running_virtual_lab
from tests.support import SOFBED, fork, saved, until


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with running_virtual_lab(fork(), tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.fixture
def cloud(lab, monkeypatch):
    """A fake cloud. After each test it must hold the other user's server, and no other."""
    with running_fake_openstack(lab.host_key(SERVER_HOST), monkeypatch) as cloud:
        yield cloud
    assert list(cloud.servers) == [OTHER_USERS_SERVER]


def boot_m1(lab, **server_keys):
    inventory = load(inventory_with_servers(lab, boot_timeout="1s", **server_keys))
    with boot_hosts(inventory, ["m1"], logs=Path()):
        pass


def test_only_the_vm_that_the_forest_uses_is_booted(lab, cloud):
    table = sofbed.run(one_vnf_experiment(), "out", testbed=inventory_with_servers(lab))
    assert table.finished.all()
    [request] = cloud.boot_requests
    assert request["name"] == "sofbed-m1"
    assert request["imageRef"] == id_of("debian")
    assert request["flavorRef"] == id_of("small")
    assert request["networks"] == [{"uuid": id_of("control")}, {"uuid": id_of("data")}]
    result_files = [path for path in Path("out").rglob("*") if path.is_file()]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in result_files)


def test_a_failed_boot_is_reported_with_the_clouds_reason(lab, cloud):
    cloud.status_after_boot = "ERROR"
    with pytest.raises(sofbed.TrialError, match='cannot boot host "m1": No valid host was found'):
        boot_m1(lab)


def test_a_server_that_prints_no_host_key_times_out(lab, cloud):
    cloud.console = ""
    message = "after 1 s it is ACTIVE, with no SSH host key on its console"
    with pytest.raises(sofbed.TrialError, match=message):
        boot_m1(lab)


def test_a_missing_image_is_named(lab, cloud):
    message = 'cannot boot host "m1": No Image found for nothing'
    with pytest.raises(sofbed.TrialError, match=message):
        boot_m1(lab, image="nothing")


def test_a_server_whose_host_key_differs_from_its_consoles_is_refused(lab, cloud):
    cloud.console = console_output(keys.public(keys.new()))
    with pytest.raises(sofbed.TrialError, match="key has changed"):
        boot_m1(lab)


def test_clean_deletes_a_killed_runs_server(lab, cloud):
    cloud.status_after_boot = "BUILD"
    inventory = inventory_with_servers(lab)
    experiment_file = saved(one_vnf_experiment(), Path("experiment.json"))
    with subprocess.Popen([*SOFBED, "run", experiment_file, "--testbed", inventory]) as run:
        until(lambda: cloud.boot_requests)
        run.kill()
    assert clean(inventory) == ["OpenStack: deleted sofbed-m1"]
