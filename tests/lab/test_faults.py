"""Each fault of a lab is named, and a stranger's rule and process outlive them all."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

import sofbed
from sofbed.testbed.emulated import keys
from tests.lab.standin import check, clean, standing_in
from tests.processes import descendants, find
from tests.support import SMALL_VIDEO, SOFBED, command, fork, saved, until

LONG = {"video": SMALL_VIDEO | {"duration": "20s"}, "chain": [], "destinations": "d"}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with standing_in(fork(), tmp_path_factory.mktemp("lab")) as lab:
        lab.on("gateway", "ovs-ofctl -O OpenFlow13 add-flow s2 priority=100,arp,actions=drop")
        lab.on("host1", "setsid sleep 9876 >/dev/null 2>&1 &")
        yield lab, lab.state()


@pytest.fixture
def lab(shared):
    lab, before = shared
    yield lab
    assert lab.state() == before
    assert "arp actions=drop" in before[0] and find("sleep", "9876")


def in_mid_trial(act):
    return lambda line: "slowest viewer" in line and "after 5 s" in line and act()


def test_a_sound_lab_passes_through_an_agent_and_a_jump_host(lab, tmp_path):
    config = (lab.folder / "ssh_config").read_text()
    config = re.sub("IdentityFile .*", "IdentityFile none", config).replace("Only yes", "Only no")
    Path("config").write_text(config.replace("Agent none", f"Agent {tmp_path}/agent"))
    with subprocess.Popen(["ssh-agent", "-D", "-a", "agent"], stdout=subprocess.DEVNULL) as agent:
        try:
            until(Path("agent").exists)
            inventory = lab.variant(ssh_config=str(tmp_path / "config"))
            with pytest.raises(sofbed.TrialError, match=r'switch "d": it refused the login'):
                check(inventory)
            subprocess.run(
                ["ssh-add", lab.folder / "key"], env=os.environ | {"SSH_AUTH_SOCK": "agent"}
            )
            assert check(inventory) == [
                "5 switches and 5 hosts answer, and 4 of 4 cables are as stated."
            ]
        finally:
            agent.kill()


def swap_cables(content):
    d, e = content["cables"][2:]
    d["a_port"], e["a_port"] = e["a_port"], d["a_port"]


def changing(section, node, **keys):
    return lambda content: content[section][node].update(keys)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (swap_cables, r'not as stated.*"d" port 2 to "m2" port 4; "e" port 2 to "m2" port 3'),
        (changing("switches", "d", datapath="0x44"), r'"d", datapath 0x0+44, did not.*: 0x0+4$'),
        (changing("switches", "d", profile="ovs-1.0"), r'"d" speaks OpenFlow 1.3, but'),
        (changing("hosts", "d", port=9), r'"d" has no port 9, to its host. It has: 1 \(s4-eth1\)'),
        (changing("hosts", "d", ssh="stranger@host4"), r'host "d": it refused the login'),
        (
            changing("hosts", "d", interface="02:00:00:00:00:99"),
            r'"d" has no interfaces 02:.*h4-eth0',
        ),
        (changing("hosts", "d", ssh="sofbed@host5"), r'host "[de]": another run is using it, or'),
    ],
)
def test_a_wrong_inventory_is_found_before_any_trial(lab, change, message):
    with pytest.raises(sofbed.TrialError, match=message):
        sofbed.run(fork(), "out", testbed=lab.variant(change, timeout="10s"))
    assert not Path("out").exists()


def test_a_host_without_ffmpeg(lab, tmp_path):
    Path("python").write_text('#!/bin/sh\nPATH=/nowhere exec /usr/bin/python3 "$@"\n')
    Path("python").chmod(0o755)
    inventory = lab.variant(changing("hosts", "m2", python=str(tmp_path / "python")))
    with pytest.raises(sofbed.TrialError, match=r'host "m2" lacks FFmpeg. Run `sofbed provision`'):
        sofbed.run(fork(), testbed=inventory)


@pytest.mark.parametrize(("line", "message"), [("", "is unknown"), ("host4 {}", "has changed")])
def test_a_host_key_is_checked_whatever_the_configuration_says(lab, tmp_path, line, message):
    known = (lab.folder / "known_hosts").read_text()
    Path("known").write_text(
        text := re.sub("host4 .*", line.format(keys.public(keys.new())), known)
    )
    config = f"StrictHostKeyChecking no\nUserKnownHostsFile {tmp_path}/known\n"
    Path("config").write_text(config + (lab.folder / "ssh_config").read_text())
    with pytest.raises(sofbed.TrialError, match=f'host "d": its host key {message}'):
        check(lab.variant(ssh_config=str(tmp_path / "config")))
    assert Path("known").read_text() == text


def test_a_strangers_traffic_control_is_named_and_kept(lab):
    lab.on("gateway", "tc qdisc add dev s2-eth2 clsact")
    with pytest.raises(sofbed.TrialError, match='cannot shape the link from "m1" to "s" on the'):
        sofbed.run(fork({"s_m1": {"bandwidth": "5Mbps"}}), testbed=lab.inventory)
    lab.on("gateway", "tc qdisc del dev s2-eth2 clsact")


def test_a_switch_lost_in_mid_trial(lab):
    controller = lab.content()["controller"]["listen"]

    def lead(target):
        lab.on("gateway", f"ovs-vsctl set controller s3 'target=\"tcp:{target}\"'")

    with pytest.raises(sofbed.TrialError, match=r'failed: switch "m2" has left the controller'):
        sofbed.run(
            fork(**LONG), testbed=lab.inventory, progress=in_mid_trial(lambda: lead("127.0.0.1:1"))
        )
    lead(controller)
    assert clean(lab.inventory) == ['switch "m2": removed 2 rules and groups']


def test_a_host_lost_in_mid_trial(lab):
    def cable(state):
        lab.on("gateway", f"ip link set root-eth0 {state}")

    inventory = lab.variant(timeout="8s")
    with pytest.raises(
        sofbed.TrialError, match=r'failed: (host "s" is lost|the source on "s" died)'
    ):
        sofbed.run(fork(**LONG), testbed=inventory, progress=in_mid_trial(lambda: cable("down")))
    cable("up")
    # The host may learn that its connection has ended, and be quicker than we are.
    assert all(line.startswith('host "s": ended') for line in clean(inventory))
    assert not find("python", "sofbed.vnfs")


def test_clean_removes_what_a_killed_run_left(lab):
    file = saved(fork({"s_m1": {"bandwidth": "5Mbps"}}, **LONG), Path("long.json"))
    arguments = "run", file, "--testbed", lab.inventory, "--out", "out"
    with subprocess.Popen([*SOFBED, *arguments], stderr=subprocess.DEVNULL) as run:
        until(lambda: find("python", "sofbed.vnfs.viewer"))
        with pytest.raises(sofbed.InputError, match="another command is using"):
            clean(lab.inventory)
        # Left alone, they would end with their connections, and put the machines back.
        frozen = [pid for pid, line in descendants().items() if "-E -s -m sofbed." in line]
        for pid in frozen:
            os.kill(pid, signal.SIGSTOP)
        run.kill()
    assert "0x736f66626564" in lab.state(hosts=())[0]
    done = command("clean", lab.inventory)
    assert done.returncode == 0 and 'switch "m1": removed 2 rules' in done.stdout
    until(lambda: descendants().keys().isdisjoint(frozen))
    secret = (lab.folder / "key").read_text().split("\n")[2].encode()
    assert not any(secret in own.read_bytes() for own in Path("out").rglob("*") if own.is_file())


def test_another_runs_rules_are_left_for_clean(lab):
    rule = "cookie=0x736f66626564,priority=100,udp,in_port=1,nw_dst=239.1.0.1,actions=output:2"
    lab.on("gateway", f"ovs-ofctl -O OpenFlow13 add-flow s1 {rule}")
    with pytest.raises(sofbed.TrialError, match=r'switch "s" holds 1 rules of another run'):
        check(lab.inventory)
    assert clean(lab.inventory) == ['switch "s": removed 1 rules and groups']
