"""Every controller, on real switches of both versions."""

from contextlib import nullcontext
from functools import partial

import pytest

from sofbed import InputError, TrialError
from sofbed.testbed.flows import TCP, UDP, Rule
from sofbed.testbed.lab.inventory import load
from sofbed.testbed.lab.testbed import lock_lab
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Network
from tests.lab.controllers import PASSWORD, RYU, opendaylight, real_ryu, ryu, through
from tests.lab.virtual_lab import check, running_virtual_lab
from tests.support import fork

CONTROLLERS = {
    "own": lambda lab: nullcontext({}),
    "ryu": ryu,
    "rfc8040": opendaylight,
    "draft": partial(opendaylight, dialect="draft"),
} | ({"real ryu": real_ryu} if RYU.exists() else {})


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with running_virtual_lab(fork(), tmp_path_factory.mktemp("lab"), "ovs-1.0", "hp-v2") as running:
        table = "--id=@t create Flow_Table flow_limit=3 overflow_policy=refuse"
        running.run_on("gateway", f"ovs-vsctl -- {table} -- set bridge s2 flow_tables:100=@t")
        yield running


@pytest.mark.parametrize("name", CONTROLLERS)
def test_rules_are_on_the_switch_when_told_so_and_a_full_table_is_named(
    lab, name, monkeypatch, tmp_path
):
    def aggregated(content):
        content["controller"] |= controller
        for node in "s", "m1":
            content["switches"][node] |= {"vlan": 7, "settle": 0}

    monkeypatch.setenv("ODL", PASSWORD)
    before = lab.state(hosts=())
    with (
        CONTROLLERS[name](lab) as controller,
        lock_lab(load(lab.variant(aggregated, timeout="4s"))) as ours,
        ours.testbed(TestbedSpec(Network((Link("s", "m1"),)), ()), tmp_path) as testbed,
    ):
        forked = Rule("m1", 2, UDP, "239.1.0.1", (1, 3))
        testbed.install([forked, Rule("s", 1, TCP, "198.18.0.2", (2,), "198.18.0.1", tcp_dst=80)])
        [held] = lab.state(hosts=())
        assert "tcp,in_port=1,dl_vlan=7,nw_src=198.18.0.1,nw_dst=198.18.0.2,tp_dst=80 " in held
        assert (
            "table=100, priority=100,udp,in_port=2,dl_vlan=7,nw_dst=239.1.0.1 actions=group" in held
        )
        assert "type=all,bucket=actions=output:1,bucket=actions=output:3" in held
        testbed.install([Rule("m1", 2, UDP, "239.1.0.1", (3,))])
        assert "group" not in lab.state(hosts=())[0]
        with pytest.raises(TrialError, match=r'switch "m1" (refused .*TABLE_FULL|.*may be full)'):
            testbed.install([Rule("m1", 2, UDP, f"239.1.1.{n}", (1,)) for n in range(3)])
    assert lab.state(hosts=()) == before


def test_a_password_comes_from_the_environment_and_is_never_told(lab, monkeypatch):
    with opendaylight(lab) as controller:
        with pytest.raises(InputError, match=r"password_env: no such variable"):
            check(inventory := through(lab, controller))
        monkeypatch.setenv("ODL", "not-this-one")
        with pytest.raises(TrialError, match=r"^OpenDaylight at \S+ refused the login$"):
            check(inventory)
