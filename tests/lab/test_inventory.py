"""Inventories, and whether experiments fit them. Nothing here is contacted."""

from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from sofbed import InputError
from sofbed.orchestrator.on_lab import admitted
from sofbed.testbed.lab.cabling import ways
from sofbed.testbed.lab.inventory import load
from sofbed.topologies.network import Link, Network
from tests.forest.problems import problems
from tests.support import ROOT, at, command, fork, saved

NODES = "s", "m1", "m2", "d", "e"


def inventory(path="", value=None, **every_switch):
    """That of `fork`, with the value at a dotted path. None takes it out."""
    cables = ("s", 2, "m1"), ("m1", 3, "m2"), ("m2", 3, "d"), ("m2", 4, "e")
    content = {
        "switches": {node: {"datapath": n} | every_switch for n, node in enumerate(NODES, 1)},
        "cables": [{"a": a, "a_port": port, "b": b, "b_port": 2} for a, port, b in cables],
        "hosts": {n: {"ssh": f"{n}.invalid", "interface": "eth1", "port": 21} for n in NODES},
    }
    *steps, last = path.split(".")
    section = content
    for step in steps:
        section = section[int(step)] if step.isdigit() else section.setdefault(step, {})
    section.pop(last, None) if value is None else section.update({last: value})
    Path("lab.yaml").write_text(yaml.dump(content, sort_keys=False))
    return load("lab.yaml")


@pytest.mark.parametrize(
    "text",
    ["0fa10026f1212001", "0xFA10026F1212001", "0f:a1:00:26:f1:21:20:01", str(0xFA10026F1212001)],
)
def test_a_datapath_id_keeps_all_64_bits(text):
    assert inventory("switches.s.datapath", text).switch("s").datapath == 0xFA10026F1212001


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("switches.d.datapath", 1, r':9: switches.d.datapath: switch "s" has this one too'),
        ("switches.d.profile", "hp-2", r'Did you mean "hp-v2"'),
        ("switches.d", {"datapath": 9, "profile": "hp-v1", "replication": "group"}, "in software"),
        ("switches.d", {"datapath": 9, "profile": "hp-v2", "table": 200}, "in software"),
        ("switches.d", {"datapath": 9, "profile": "ovs-1.0", "replication": "group"}, "no groups"),
        ("cables.0.b", "mi", r'no switch "mi"'),
        ("cables.0.b_port", 3, r'port 3 of switch "m1" is used twice'),
        ("hosts.d.ssh", "-oProxyCommand=x", "write it like node1"),
        ("hosts.d.ssh", "e.invalid", 'this is host "d" too'),
        ("hosts.d.ssh", "me:hunter2@d.invalid", "write it like node1"),
        ("hosts.d.interface", "eth1; reboot", "neither an interface's name nor a MAC"),
        ("hosts.d.interface", None, "hosts.d.interface: this key is required"),
        ("hosts.d.password", "hunter2", 'unknown key "password"'),
        ("controller.ryu", "http://me:hunter2@127.0.0.1", "a login does not belong"),
        (
            "controller.opendaylight",
            {"url": "http://127.0.0.1", "password_env": "hunter2"},
            "capitals",
        ),
        ("controller.tunnel", True, "the controller's tunnel needs its machine"),
        ("subnet", "198.18.0.0/30", "an address for each"),
    ],
)
def test_a_fault_is_named_and_no_password_with_it(path, value, message):
    with pytest.raises(InputError, match=message) as raised:
        inventory(path, value)
    assert str(raised.value).startswith("lab.yaml") and "hunter2" not in str(raised.value)


SLOW = {"figures": {"m2_d": {"bandwidth": "2Mbps"}}}
CUT = {"events": [at(1, link=["m2", "d"], bandwidth=0)]}


@pytest.mark.parametrize(
    ("settings", "lab", "message"),
    [
        (SLOW, {}, r'"m2" and "d" is to have 2Mbps, but switch "m2" has no machine'),
        (SLOW, {"path": "cables.2.bandwidth", "value": "1Mbps"}, "but the cable has 1Mbps"),
        (SLOW | CUT, {"path": "cables.2.bandwidth", "value": "2Mbps"}, "a bandwidth that changes"),
        ({}, {"path": "cables.2.delay", "value": "5ms"}, "a delay of 0s, but the cable has 0.005s"),
        ({"events": [at(1, link=["m2", "d"], state="down")]}, {}, "an event unplugs the link"),
        ({"delivery": "rtp"}, {"profile": "hp-v1"}, "switches.m2: it would have to copy packets"),
        ({"adapt": True}, {"profile": "hp-v2"}, "its counters lag 20 s, too long for adapt"),
        ({}, {"path": "hosts.m1"}, '"m1" needs one, to run a vnf'),
        ({}, {"path": "hosts.d.roles", "value": "vnf"}, "may run a viewer here"),
        ({}, {"path": "cables", "value": []}, 'needs one between "s" and "m1"'),
        ({"capture": [["m2", "d"]]}, {}, "capture: works on the emulated testbed only"),
    ],
)
def test_what_the_lab_cannot_give_is_refused_by_name(settings, lab, message):
    with pytest.raises(InputError, match=message):
        admitted(fork(**settings), inventory(**lab))


def test_a_dry_run_has_the_labs_ports_and_addresses_and_a_cable_may_be_slow_by_itself():
    inventory("cables.2.bandwidth", "2Mbps")
    done = command("run", saved(fork(**SLOW), Path("e.json")), "--testbed", "lab.yaml", "--dry-run")
    assert "in_port=21," in done.stdout and "host d (198.18.0.4)" in done.stdout


def test_the_example_loads():
    assert load(ROOT / "examples/lab.yaml").switch("s").profile.table == 100


@given(problems(most_nodes=7), st.data())
def test_probes_cross_every_link_that_a_feed_could(problem, data):
    hosts = data.draw(st.lists(st.sampled_from(problem.nodes), min_size=1, unique=True))
    graph = nx.Graph(list(problem.links))
    graph.add_nodes_from(problem.nodes)
    feeds = [way for a in hosts for way in nx.all_simple_paths(graph, a, set(hosts) - {a})]
    found = ways(Network(tuple(Link(a, b) for a, b in problem.links)), hosts)
    assert all(list(way) in feeds for way in found)
    assert {e for way in found for e in pairwise(way)} == {
        e for way in feeds for e in pairwise(way)
    }
