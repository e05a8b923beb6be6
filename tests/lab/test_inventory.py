"""Reading inventories, and refusing experiments that a lab cannot run. No machine is contacted."""

from pathlib import Path

import pytest

from sofbed import InputError
from sofbed.orchestrator.backends.lab import LabBackend
from sofbed.testbed.lab.inventory import load
from tests.lab.inventories import make_inventory
from tests.support import ROOT, at, command, fork, saved

PASSWORD = "hunter2"
SLOW_LINK = {"link_parameters": {"m2_d": {"bandwidth": "2Mbps"}}}
BANDWIDTH_EVENT = {"events": [at(1, link=["m2", "d"], bandwidth=0)]}
LINK_DOWN_EVENT = {"events": [at(1, link=["m2", "d"], state="down")]}


@pytest.mark.parametrize(
    "text",
    ["0fa10026f1212001", "0xFA10026F1212001", "0f:a1:00:26:f1:21:20:01", str(0xFA10026F1212001)],
)
def test_a_datapath_id_keeps_all_64_bits(text):
    inventory = make_inventory({"switches.s.datapath": text})
    assert inventory.switch("s").datapath == 0xFA10026F1212001


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("switches.d.datapath", 1, r':9: switches.d.datapath: switch "s" has the same datapath'),
        ("switches.d.profile", "hp-2", r'Did you mean "hp-v2"'),
        ("switches.d", {"datapath": 9, "profile": "hp-v1", "replication": "group"}, "in software"),
        ("switches.d", {"datapath": 9, "profile": "hp-v2", "table": 200}, "in software"),
        ("switches.d", {"datapath": 9, "profile": "ovs-1.0", "replication": "group"}, "no groups"),
        ("cables.0.b", "mi", 'no switch "mi"'),
        ("cables.0.b", "s", "two different switches"),
        ("cables.0.b_port", 3, r'port 3 of switch "m1" is used twice'),
        ("hosts.d.ssh", "-oProxyCommand=x", "write it like node1"),
        ("hosts.d.ssh", "e.invalid", 'host "d" is the same machine'),
        ("hosts.d.ssh", f"me:{PASSWORD}@d.invalid", "write it like node1"),
        ("hosts.d.interface", "eth1; reboot", "neither an interface name nor a MAC"),
        ("hosts.d.interface", None, "hosts.d.interface: this key is required"),
        ("hosts.d.password", PASSWORD, 'unknown key "password"'),
        ("controller.ryu", f"http://me:{PASSWORD}@127.0.0.1", "must not hold a user name"),
        (
            "controller.opendaylight",
            {"url": "http://127.0.0.1", "password_env": PASSWORD},
            "capitals",
        ),
        ("controller.tunnel", True, "the controller's tunnel needs a `machine`"),
        ("subnet", "198.18.0.0/30", "an address for each"),
    ],
)
def test_a_mistake_is_reported_without_repeating_a_password(path, value, message):
    with pytest.raises(InputError, match=message) as raised:
        make_inventory({path: value})
    assert str(raised.value).startswith("lab.yaml")
    assert PASSWORD not in str(raised.value)


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        (SLOW_LINK, {}, r'"m2" and "d" needs 2Mbps, but switch "m2" has no machine'),
        (SLOW_LINK, {"cables.2.bandwidth": "1Mbps"}, "but the cable has 1Mbps"),
        (SLOW_LINK | BANDWIDTH_EVENT, {"cables.2.bandwidth": "2Mbps"}, "a bandwidth that changes"),
        ({}, {"cables.2.delay": "5ms"}, "a delay of 0s, but the cable has 0.005s"),
        (LINK_DOWN_EVENT, {}, "an event takes down the link"),
        (
            {"delivery": "rtp"},
            {"switches.m2.profile": "hp-v1"},
            "switches.m2: it would have to copy packets",
        ),
        ({"adapt": True}, {"switches.m2.profile": "hp-v2"}, "counters lag by 20 s, but `adapt`"),
        ({}, {"hosts.m1": None}, '"m1" needs a host, to run a vnf'),
        ({}, {"hosts.d.roles": "vnf"}, "may run a viewer here"),
        ({}, {"cables": []}, 'needs a cable between "s" and "m1"'),
        ({"capture": [["m2", "d"]]}, {}, "capture: works on the emulated testbed only"),
    ],
)
def test_an_experiment_that_the_lab_cannot_run_is_refused(settings, changes, message):
    with pytest.raises(InputError, match=message):
        LabBackend(make_inventory(changes)).list_trials(fork(**settings))


def test_a_dry_run_shows_the_labs_ports_and_accepts_a_cable_with_the_links_bandwidth():
    inventory = make_inventory({"cables.2.bandwidth": "2Mbps"})
    experiment_file = saved(fork(**SLOW_LINK), Path("experiment.json"))
    result = command("run", experiment_file, "--testbed", inventory.path, "--dry-run")
    assert "in_port=21," in result.stdout
    assert "host d (198.18.0.4)" in result.stdout


def test_the_example_loads():
    assert load(ROOT / "examples/lab.yaml").switch("s").profile.table == 100
