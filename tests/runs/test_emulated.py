"""The emulated testbed's interface, on real switches and without video."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from queue import SimpleQueue

import pytest

from sofbed import TrialError
from sofbed.testbed.emulated import keys
from sofbed.testbed.emulated.calls import SandboxCalls
from sofbed.testbed.emulated.testbed import emulate
from sofbed.testbed.flows import TCP, UDP, Rule
from sofbed.testbed.interface import PortStats
from sofbed.testbed.spec import TestbedSpec
from sofbed.topologies.network import Link, Network
from tests.processes import find
from tests.support import until

LOG = Path("testbed.log")
ADDRESS_OF_B = "10.1.0.2"
A_TO_B = Rule("a", in_port=1, ip_proto=UDP, ipv4_dst=ADDRESS_OF_B, outputs=(2,))


@pytest.fixture
def testbed():
    triangle = Network((Link("a", "b"), Link("b", "c"), Link("c", "a")))
    with emulate(TestbedSpec(triangle, hosts=("a", "b")), LOG) as running_testbed:
        yield running_testbed


def run_python(testbed, node, program, *arguments):
    """Run a program on a host, and return its lines of output."""
    lines = SimpleQueue()
    with closing(testbed.login(node)) as host:
        process = host.start(["-c", program, *arguments], Path("remote.log"), lines.put)
        output = list(iter(lambda: lines.get(timeout=60), None))
        process.cause_of_death()  # waits for the end of the log
    return output


def run_inside(testbed, *command):
    """Run a command in the sandbox, and return its output."""
    return subprocess.check_output(testbed.command_inside(command), text=True)


def test_a_refused_rule_fails_with_the_switchs_reason(testbed):
    testbed.install([Rule("a", 1, TCP, ADDRESS_OF_B, outputs=(2,), tcp_dst=80)])
    with pytest.raises(TrialError, match=r'switch "a" refused .*OFPBMC_BAD_PREREQ'):
        testbed.install([Rule("a", 1, UDP, ADDRESS_OF_B, outputs=(2,), tcp_dst=80)])


def test_a_rule_that_another_has_replaced_is_noticed(testbed):
    with pytest.raises(TrialError, match=r"does not hold .*output:2"):
        testbed.install([Rule("a", 1, UDP, ADDRESS_OF_B, outputs=(port,)) for port in (2, 3)])


SEND_UNICAST_AND_MULTICAST = f"""
import socket
for address in "{ADDRESS_OF_B}", "239.1.0.1":
    print(socket.socket(type=socket.SOCK_DGRAM).sendto(b"hello", (address, 9000)))
print(*sorted(name for _, name in socket.if_nameindex()))
"""


def test_without_a_rule_nothing_crosses_any_link(testbed):
    testbed.start_measuring()
    output = run_python(testbed, "a", SEND_UNICAST_AND_MULTICAST)
    assert output == [b"5", b"5", b"h1-eth0 h1-eth1 lo"]
    assert {traffic.packets for traffic in testbed.stop_measuring().links.values()} == {0}


def test_arguments_are_not_expanded_and_a_long_log_is_kept(testbed):
    text = "$(echo x) 'a' \"b\" ; é *"
    program = "import sys; sys.stderr.write('x' * 5_000_000); print(sys.argv[1])"
    assert run_python(testbed, "a", program, text) == [text.encode()]
    assert Path("remote.log").stat().st_size == 5_000_000


def test_a_host_with_another_key_is_refused(testbed):
    testbed._host_keys["a"] = keys.new()
    with pytest.raises(TrialError, match=r'cannot log in to host "a".*does not match'):
        testbed.login("a")


def test_a_vnf_and_its_command_end_with_their_connection(testbed):
    lines = SimpleQueue()
    arguments = ["-m", "sofbed.vnfs.vnf", "--from-rate", "1", "--rate", "1", "--", "cat"]
    with closing(testbed.login("a")) as host:
        host.start(arguments, Path("vnf.log"), lines.put)
        assert b"ready" in lines.get(timeout=60)
        assert find("cat") and find("python", "sofbed.vnfs.vnf")
    until(lambda: not find("cat") and not find("python", "sofbed.vnfs.vnf"))


def test_each_switch_is_connected_only_to_the_controller_of_its_domain():
    network = Network((Link("a", "b"), Link("b", "c")))
    spec = TestbedSpec(network, hosts=("a",), domains={"a": "west", "b": "east", "c": "west"})
    with emulate(spec, LOG) as testbed:

        def controllers_of(bridge):
            return run_inside(testbed, "ovs-vsctl", "get-controller", bridge).split()

        def flows_of(bridge):
            return run_inside(testbed, "ovs-ofctl", "-O", "OpenFlow13", "dump-flows", bridge)

        [west] = controllers_of("s1")
        [east] = controllers_of("s2")
        assert controllers_of("s3") == [west] != [east]

        testbed.install([A_TO_B, Rule("b", 1, UDP, ADDRESS_OF_B, outputs=(2,))])
        testbed.remove([A_TO_B])
        assert "actions=output:2" not in flows_of("s1")
        assert "actions=output:2" in flows_of("s2")

        os.kill(find("python", "sofbed.testbed.openflow.controller"), signal.SIGKILL)
        with pytest.raises(TrialError, match=r'the controller of domain "(west|east)" died'):
            until(testbed.check)


def test_a_late_reply_of_the_sandbox_is_not_taken_for_the_next_calls(testbed):
    sandbox_pid = find("python", "sofbed.testbed.emulated.sandbox")
    os.kill(sandbox_pid, signal.SIGSTOP)
    try:
        until(lambda: "(stopped)" in Path(f"/proc/{sandbox_pid}/status").read_text())
        with pytest.raises(TrialError, match="the emulated testbed did not answer"):
            testbed._sandbox.call_within(0.01, SandboxCalls.check)
    finally:
        os.kill(sandbox_pid, signal.SIGCONT)
    idle_port = PortStats(up=True, bytes=0, drops=0, queued=0)
    assert testbed.ports([("a", "b")]) == {("a", "b"): idle_port}


def test_a_capture_continues_after_its_link_was_down():
    capture = Path("a+b.pcap").absolute()
    spec = TestbedSpec(Network((Link("a", "b"),)), hosts=("a", "b"), captures={("a", "b"): capture})
    with emulate(spec, LOG) as testbed:

        def port():
            return testbed.ports([("a", "b")])["a", "b"]

        testbed.install([A_TO_B])
        testbed.start_measuring()
        testbed.set_state("a", "b", up=False)
        until(lambda: not port().up)
        testbed.set_state("a", "b", up=True)
        until(lambda: port().up)
        run_python(testbed, "a", SEND_UNICAST_AND_MULTICAST)
        until(lambda: port().bytes)
        stats = testbed.stop_measuring()
    assert stats.links["a", "b"].packets == 1
    assert capture.read_bytes().endswith(b"hello")


def test_a_dead_ovs_vswitchd_is_named(testbed):
    os.kill(find("ovs-vswitchd"), signal.SIGKILL)
    with pytest.raises(TrialError, match="ovs-vswitchd died"):
        until(testbed.check)


@pytest.mark.parametrize("daemon", ["ovsdb-server", "ovs-vswitchd"])
def test_a_daemon_that_dies_while_the_testbed_is_built_is_named(daemon):
    def kill_daemon_once_started():
        until(lambda: find("ovs-vswitchd"))
        os.kill(find(daemon), signal.SIGKILL)

    spec = TestbedSpec(Network((Link("a", "b"),)), hosts=("a", "b"))
    with ThreadPoolExecutor() as pool:
        pool.submit(kill_daemon_once_started)
        with pytest.raises(TrialError, match=f"{daemon} died"), emulate(spec, LOG) as testbed:
            until(testbed.check)
