"""The real SDK, against a stand-in."""

import subprocess
from pathlib import Path

import pytest

import sofbed
from sofbed.testbed.emulated import keys
from sofbed.testbed.lab.cloud import booted
from sofbed.testbed.lab.inventory import load
from tests.lab.cloud import PASSWORD, Cloud, configured, id_of
from tests.lab.standin import clean, standing_in
from tests.support import SMALL_VIDEO, SOFBED, fork, saved, until

SERVER = {"cloud": "ours", "image": "debian", "flavor": "small"}
SERVER |= {"network": "control", "data_network": "data"}
VMS = {"m1": {"cost": 0}, "e": {"cost": 9}}
ONE_VNF = {
    "vms": VMS,
    "chain": "watermark",
    "destinations": "d",
    "video": SMALL_VIDEO | {"duration": "1s"},
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with standing_in(fork(), tmp_path_factory.mktemp("lab")) as running:
        yield running


@pytest.fixture
def cloud(lab, monkeypatch):
    key = (lab.folder / "known_hosts").read_text().partition("host2 ")[2].partition("\n")[0]
    with configured(own := Cloud("10.2.0.2", "02:00:00:00:00:02", key), monkeypatch):
        yield own
    assert list(own.servers) == ["theirs"]


def with_servers(lab, **keys):
    entry = {"port": 1, "openstack": SERVER | keys}
    return lab.variant(lambda content: content["hosts"].update(dict.fromkeys(VMS, entry)))


def test_only_the_vm_that_the_forest_enables_is_booted(lab, cloud):
    table = sofbed.run(fork(**ONE_VNF), "out", testbed=with_servers(lab))
    assert table.finished.all()
    [asked] = cloud.booted
    assert asked["name"] == "sofbed-m1"
    assert (asked["imageRef"], asked["flavorRef"]) == (id_of("debian"), id_of("small"))
    assert asked["networks"] == [{"uuid": id_of("control")}, {"uuid": id_of("data")}]
    files = (own for own in Path("out").rglob("*") if own.is_file())
    assert not any(PASSWORD.encode() in own.read_bytes() for own in files)


@pytest.mark.parametrize(
    ("state", "settings", "message"),
    [
        ({"fate": "ERROR"}, {}, 'cannot boot host "m1": No valid host was found'),
        ({"console": ""}, {}, "after 1 s it is ACTIVE, with no SSH host key on its console"),
        ({}, {"image": "nothing"}, 'cannot boot host "m1": No Image found for nothing'),
    ],
)
def test_a_failure_is_named_and_leaves_no_server(lab, cloud, state, settings, message):
    vars(cloud).update(state)
    inventory = load(with_servers(lab, boot_timeout="1s", **settings))
    with pytest.raises(sofbed.TrialError, match=message), booted(inventory, ["m1"], Path()):
        pass


def test_a_server_whose_key_is_not_its_consoles_is_refused(lab, cloud):
    cloud.console = Cloud("", "", keys.public(keys.new())).console
    inventory = load(with_servers(lab, boot_timeout="1s"))
    with (
        pytest.raises(sofbed.TrialError, match="key has changed"),
        booted(inventory, ["m1"], Path()),
    ):
        pass


def test_clean_deletes_a_killed_runs_server(lab, cloud):
    cloud.fate, inventory = "BUILD", with_servers(lab)
    file = saved(fork(**ONE_VNF), Path("e.json"))
    with subprocess.Popen([*SOFBED, "run", file, "--testbed", inventory]) as run:
        until(lambda: cloud.booted)
        run.kill()
    assert clean(inventory) == ["OpenStack: deleted sofbed-m1"]
