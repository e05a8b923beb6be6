"""A stand-in lab, started as a user starts it."""

import itertools
import subprocess
from contextlib import contextmanager

import yaml

from sofbed.testbed.lab.inventory import load
from sofbed.testbed.lab.testbed import lock_lab
from tests.support import SOFBED, saved


class StandIn:
    def __init__(self, folder):
        self.folder, self.inventory = folder, folder / "lab.yaml"
        self._numbers = itertools.count()

    def content(self):
        return yaml.safe_load(self.inventory.read_text())

    def variant(self, change=lambda content: None, **keys):
        """The path of an inventory that differs."""
        change(content := self.content() | keys)
        (path := self.folder / f"variant-{next(self._numbers)}.yaml").write_text(yaml.dump(content))
        return path

    def ssh(self, machine, command):
        return [
            "ssh",
            "-F",
            str(self.folder / "ssh_config"),
            machine,
            f"PATH=$PATH:/sbin; {command}",
        ]

    def on(self, machine, command):
        return subprocess.check_output(self.ssh(machine, command), text=True, timeout=60)

    def state(self, hosts=("host1", "host2")):
        """All that a run may change, and must put back."""
        rules = "ovs-ofctl --no-stats -O OpenFlow10,OpenFlow13 dump-flows $b; "
        rules += "ovs-ofctl -O OpenFlow13 dump-groups $b 2>&1 | grep group_id; "
        switches = f"for b in $(ovs-vsctl list-br); do {rules} done; tc qdisc; ip -brief link"
        network = "ip -brief address; ip route show table all; ip neighbour show nud permanent"
        return [self.on("gateway", switches), *(self.on(own, network) for own in hosts)]


@contextmanager
def standing_in(experiment, folder, *profiles):
    folder.mkdir(exist_ok=True)
    arguments = [saved(experiment, folder / "network.json"), "--out", folder / "lab"]
    arguments += [f"--profile={own}" for own in profiles]
    with subprocess.Popen([*SOFBED, "lab", *arguments], stdout=subprocess.PIPE) as process:
        try:
            assert b"The lab is up" in process.stdout.readline()
            yield StandIn(folder / "lab")
        finally:
            process.kill()


def check(inventory):
    with lock_lab(load(inventory)) as lab:
        return lab.check()


def clean(inventory):
    with lock_lab(load(inventory)) as lab:
        lab.clean((said := []).append)
    return said
