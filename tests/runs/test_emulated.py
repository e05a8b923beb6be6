import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from queue import SimpleQueue

import pytest

from sofbed import TrialError
from sofbed.testbed.emulated import testbed as module
from sofbed.testbed.flows import TCP, UDP, Rule
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Network
from tests.processes import find
from tests.support import until


@pytest.fixture
def testbed():
    network = Network((Link("a", "b"), Link("b", "c"), Link("c", "a")))
    with module.emulate(TestbedSpec(network, ("a", "b")), Path("testbed.log")) as running:
        yield running


def output(host, program, *arguments):
    lines = SimpleQueue()
    remote = host.start(["-c", program, *arguments], Path("remote.log"), lines.put)
    said = list(iter(lambda: lines.get(timeout=60), None))
    remote.cause_of_death()  # waits for the end of the log
    return said


def test_a_refused_rule_fails_with_the_switchs_reason(testbed):
    testbed.install([Rule("a", 1, TCP, "10.1.0.2", (2,), tcp_dst=80)])
    with pytest.raises(TrialError, match=r'switch "a" refused .*OFPBMC_BAD_PREREQ'):
        testbed.install([Rule("a", 1, UDP, "10.1.0.2", (2,), tcp_dst=80)])


def test_a_rule_that_another_has_replaced_is_noticed(testbed):
    with pytest.raises(TrialError, match=r"does not hold .*output:2"):
        testbed.install([Rule("a", 1, UDP, "10.1.0.2", (port,)) for port in (2, 3)])


def test_without_a_rule_nothing_crosses_any_link(testbed):
    program = """if True:
        import socket
        for to in "10.1.0.2", "239.1.0.1":
            print(socket.socket(type=socket.SOCK_DGRAM).sendto(b"hello", (to, 9000)))
        print(*sorted(name for _, name in socket.if_nameindex()))"""
    testbed.start_measuring()
    with closing(testbed.login("a")) as host:
        assert output(host, program) == [b"5", b"5", b"h1-eth0 h1-eth1 lo"]
    assert {traffic.packets for traffic in testbed.stop_measuring().links.values()} == {0}


def test_arguments_stay_text_and_a_long_log_is_kept(testbed):
    text = "$(echo x) 'a' \"b\" ; é *"
    program = "import sys; sys.stderr.write('x' * 5_000_000); print(sys.argv[1])"
    with closing(testbed.login("a")) as host:
        assert output(host, program, text) == [text.encode()]
    assert Path("remote.log").stat().st_size == 5_000_000


def test_a_host_with_another_key_is_refused(testbed):
    testbed._host_keys["a"] = module.keys.new()
    with pytest.raises(TrialError, match=r'cannot log in to host "a".*does not match'):
        testbed.login("a")


def test_a_vnf_and_its_command_end_with_their_connection(testbed):
    lines = SimpleQueue()
    options = "--from-rate 1 --rate 1 -- cat"
    with closing(testbed.login("a")) as host:
        host.start(["-m", "sofbed.vnfs.vnf", *options.split()], Path("vnf.log"), lines.put)
        assert b"ready" in lines.get(timeout=60)
        assert find("cat") and find("python", "sofbed.vnfs.vnf")
    until(lambda: not find("cat") and not find("python", "sofbed.vnfs.vnf"))


def test_each_switch_is_connected_to_its_own_domains_controller_alone():
    network = Network((Link("a", "b"), Link("b", "c")))
    spec = TestbedSpec(network, ("a",), domains={"a": "west", "b": "east", "c": "west"})
    with module.emulate(spec, Path("testbed.log")) as testbed:

        def inside(*command):
            return subprocess.check_output(testbed.command_inside(command), text=True).split()

        a, b, c = (inside("ovs-vsctl", "get-controller", f"s{n}") for n in (1, 2, 3))
        assert a == c != b and len(a) == len(b) == 1
        testbed.install(rules := [Rule(node, 1, UDP, "10.1.0.2", (2,)) for node in "ab"])
        testbed.remove(rules[:1])
        flows = [inside("ovs-ofctl", "-O", "OpenFlow13", "dump-flows", f"s{n}") for n in (1, 2)]
        assert ["actions=output:2" in own for own in flows] == [False, True]
        os.kill(find("python", "sofbed.testbed.openflow.controller"), signal.SIGKILL)
        with pytest.raises(TrialError, match=r'the controller of domain "(west|east)" died'):
            until(testbed.check)


def test_a_dead_switch_daemon_is_named(testbed):
    os.kill(find("ovs-vswitchd"), signal.SIGKILL)
    with pytest.raises(TrialError, match="ovs-vswitchd died"):
        until(testbed.check)


@pytest.mark.parametrize("daemon", ["ovsdb-server", "ovs-vswitchd"])
def test_a_daemon_that_dies_while_the_testbed_is_built_is_named(daemon):
    def kill():
        until(lambda: find("ovs-vswitchd"))
        os.kill(find(daemon), signal.SIGKILL)

    spec = TestbedSpec(Network((Link("a", "b"),)), ("a", "b"))
    with ThreadPoolExecutor() as pool:
        pool.submit(kill)
        with (
            pytest.raises(TrialError, match=f"{daemon} died"),
            module.emulate(spec, Path("testbed.log")) as running,
        ):
            until(running.check)
