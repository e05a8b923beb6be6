"""The hash of an inventory, which stops a resumed campaign from mixing the results of two labs."""

from pathlib import Path

import pytest

from sofbed import InputError
from sofbed.measurements.inputs import Input
from sofbed.measurements.trial_store import open_trial_store
from sofbed.orchestrator.backends.lab import LabBackend
from sofbed.testbed.lab.inventory import Inventory, SwitchEntry, load
from sofbed.testbed.lab.inventory_hash import InventorySection
from tests.lab.inventories import NODES, inventory_content, load_content, make_inventory
from tests.support import ROOT

OPENDAYLIGHT = {"url": "http://odl.invalid", "password_env": "ODL"}
SERVER = {
    "cloud": "lab",
    "image": "debian",
    "flavor": "small",
    "network": "control",
    "data_network": "data",
}
OPENSTACK_HOST = {"port": 21, "openstack": SERVER}
SWITCH_MACHINES = {f"switches.{node}.machine": f"switch-{node}.invalid" for node in NODES}
SHAPED_CABLES = {"cables.0.bandwidth": "1Gbps", "cables.1.delay": "5ms", "cables.2.loss": "0.1%"}


def test_every_setting_that_can_change_a_measurement_changes_the_hash():
    variants = [
        {},
        {"switches.s.profile": "hp-v2"},
        {"switches.s.profile": "hp-v2", "switches.s.replication": "list"},
        {"switches.s.replication": "group"},
        {"switches.s.table": 1},
        {"switches.s.vlan": 7},
        {"switches.s.settle": "1s"},
        {"switches.s.counters": "1s"},
        {"switches.s.machine": "server.invalid"},
        {"switches.s.machine": "s.invalid"},  # which is also its host
        {"switches.s.machine": "server.invalid", "switches.d.machine": "server.invalid"},
        {"switches.s.machine": "server.invalid", "switches.d.machine": "other.invalid"},
        {"switches.spare": {"datapath": 9}},
        {"cables": []},
        {"cables.0.a_port": 7},
        {"cables.0.b_port": 7},
        {"cables.0.bandwidth": "1Gbps"},
        {"cables.0.delay": "5ms"},
        {"cables.0.loss": "1%"},
        {"hosts.m1": None},
        {"hosts.m1.port": 22},
        {"hosts.m1.roles": "vnf"},
        {"hosts.m1.roles": []},
        {"hosts.m1": OPENSTACK_HOST},
        {"hosts.m1": {"port": 21, "openstack": SERVER | {"flavor": "large"}}},
        {"hosts.m1": {"port": 21, "openstack": SERVER | {"image": "ubuntu"}}},
        {"controller.ryu": "http://ryu.invalid"},
        {"controller.opendaylight": OPENDAYLIGHT},
        SWITCH_MACHINES,
        SWITCH_MACHINES | {"controller.tunnel": True},
    ]
    changes_by_hash = {}
    for changes in variants:
        assert changes_by_hash.setdefault(make_inventory(changes).sha256, changes) == changes


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"hosts.s.ssh": "me@other.invalid:2222"}),
        ({}, {"hosts.s.interface": "02:00:00:00:00:01"}),
        ({}, {"hosts.s.python": "python3.12", "python": "python3.11"}),
        ({}, {"switches.s.datapath": 99}),
        ({}, {"controller.listen": "127.0.0.1:7000"}),
        ({}, {"folder": "~/sofbed", "subnet": "10.9.0.0/16", "timeout": "60s"}),
        ({"switches.s.machine": "old.invalid"}, {"switches.s.machine": "new.invalid"}),
        ({"controller.ryu": "http://old.invalid"}, {"controller.ryu": "http://new.invalid"}),
        (
            {"controller.opendaylight": OPENDAYLIGHT},
            {"controller.opendaylight": {"url": "http://new.invalid", "password_env": "NEW"}},
        ),
        (
            {"hosts.m1": OPENSTACK_HOST},
            {"hosts.m1": {"port": 21, "openstack": SERVER | {"user": "me", "key_name": "mine"}}},
        ),
        # The same settings, written differently.
        ({}, {"switches.s.profile": "ovs", "switches.s.table": 0, "switches.s.settle": "0s"}),
        ({}, {"hosts.s.roles": ["viewer", "vnf", "source"], "controller.tunnel": False}),
        ({"hosts.s.roles": ["vnf", "source"]}, {"hosts.s.roles": ["source", "vnf"]}),
        ({"cables.0.delay": "9ms"}, {"cables.0.delay": "0.009s"}),
    ],
)
def test_addresses_logins_and_spelling_do_not_change_the_hash(before, after):
    assert make_inventory(before).sha256 == make_inventory(after).sha256


def test_the_order_of_entries_and_of_a_cables_ends_does_not_change_the_hash():
    content = inventory_content()
    reordered = {
        "switches": dict(reversed(content["switches"].items())),
        "hosts": dict(reversed(content["hosts"].items())),
        "cables": [
            {"a": cable["b"], "a_port": cable["b_port"], "b": cable["a"], "b_port": cable["a_port"]}
            for cable in reversed(content["cables"])
        ],
    }
    assert load_content(reordered).sha256 == load_content(content).sha256


def test_a_new_key_changes_the_hash_only_when_it_differs_from_its_default():
    class FutureSwitchEntry(SwitchEntry):
        buffer_packets: int = 100

    class FutureInventory(Inventory):
        switches: dict[str, FutureSwitchEntry]
        clock_source: str = "ntp"

    def future_hash(**every_switch):
        return FutureInventory.model_validate(inventory_content(**every_switch)).sha256

    current_hash = make_inventory().sha256
    assert future_hash() == current_hash
    assert future_hash(buffer_packets=100) == current_hash
    assert future_hash(buffer_packets=200) != current_hash


def test_each_key_is_declared_as_hashed_or_not():
    sections = InventorySection.__subclasses__()
    assert Inventory in sections
    for section in sections:
        declared = section.hashed_keys + section.keys_hashed_by_presence + section.unhashed_keys
        assert sorted(declared) == sorted(section.model_fields)


def test_the_hash_stays_the_same_in_later_versions():
    """Results folders store it, so a change would stop them from resuming."""
    inventory = load(ROOT / "examples/lab.yaml")
    assert inventory.sha256 == "dacd24282da4b255cf106f5229c75df33d30477abef753aa3865f5c8c95b8729"


def test_the_hash_of_version_0_1_is_reproduced():
    """The expected values were computed by commit 4ebfc20."""
    example = load(ROOT / "examples/lab.yaml")
    assert example.sha256_of_version_0_1 == (
        "7e8ec40a44bf2487ae08f41c2f5763d58a474b581d92236b0503968fb0dee2c2"
    )
    assert make_inventory(SHAPED_CABLES).sha256_of_version_0_1 == (
        "7dbdceda4290459374a45ef6954d8b2d9eafc7712115cf8a7dfe672c3d43d04f"
    )


def test_a_folder_of_version_0_1_resumes_and_then_refuses_a_changed_lab(caplog):
    def open_folder(inputs):
        with open_trial_store(Path("out"), {"seed": 1}, inputs):
            pass

    inventory = make_inventory()
    changed = make_inventory({"switches.s.replication": "group"})
    assert changed.sha256_of_version_0_1 == inventory.sha256_of_version_0_1
    open_folder([Input("the lab", inventory.sha256_of_version_0_1, path=None)])

    open_folder(LabBackend(inventory).inputs())

    assert "sofbed 0.1" in caplog.text
    with pytest.raises(InputError, match="another experiment"):
        open_folder(LabBackend(changed).inputs())
