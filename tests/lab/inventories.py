"""Builds inventories for the network of `tests.support.fork`. Their machines do not exist."""

from pathlib import Path

import yaml

from sofbed.testbed.lab.inventory import load

NODES = ("s", "m1", "m2", "d", "e")


def inventory_content(**every_switch):
    """Return an inventory as plain data. The keywords are added to the entry of every switch."""
    return {
        "switches": {
            node: {"datapath": number} | every_switch for number, node in enumerate(NODES, 1)
        },
        "cables": [
            {"a": "s", "a_port": 2, "b": "m1", "b_port": 2},
            {"a": "m1", "a_port": 3, "b": "m2", "b_port": 2},
            {"a": "m2", "a_port": 3, "b": "d", "b_port": 2},
            {"a": "m2", "a_port": 4, "b": "e", "b_port": 2},
        ],
        "hosts": {
            node: {"ssh": f"{node}.invalid", "interface": "eth1", "port": 21} for node in NODES
        },
    }


def load_content(content):
    """Write an inventory to lab.yaml, and load it."""
    Path("lab.yaml").write_text(yaml.dump(content, sort_keys=False))
    return load("lab.yaml")


def make_inventory(changes=None, **every_switch):
    """Write and load an inventory. `changes` has values by dotted path, and None removes a key."""
    content = inventory_content(**every_switch)
    for path, value in (changes or {}).items():
        *steps, key = path.split(".")
        section = content
        for step in steps:
            section = section[int(step)] if step.isdigit() else section.setdefault(step, {})
        if value is None:
            del section[key]
        else:
            section[key] = value
    return load_content(content)
