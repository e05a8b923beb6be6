"""Networks of the Internet Topology Zoo and of SNDlib, from the package TopoHub."""

import json
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import NamedTuple

from sofbed.errors import InputError, suggestion
from sofbed.topologies.builder import NetworkBuilder
from sofbed.topologies.network import Network


class NetworkCollection(NamedTuple):
    """A public collection of networks that TopoHub includes."""

    folder_name: str  # in TopoHub's data
    title: str


# By the prefix of their networks' names, as in "zoo:Abilene".
COLLECTIONS = {
    "zoo": NetworkCollection(folder_name="topozoo", title="the Topology Zoo"),
    "sndlib": NetworkCollection(folder_name="sndlib", title="SNDlib"),
}


def names_in(prefix: str) -> list[str]:
    """Return the sorted names of one collection's networks, such as "zoo:Abilene"."""
    file_names = [file.name for file in _folder(prefix).iterdir() if file.name.endswith(".json")]
    return sorted(f"{prefix}:{file_name.removesuffix('.json')}" for file_name in file_names)


def load(name: str) -> Network:
    """Return the network with a name such as "zoo:Abilene". Case is ignored after the prefix."""
    prefix, _, _ = name.partition(":")
    names_by_lower_case = {known_name.lower(): known_name for known_name in names_in(prefix)}
    exact_name = names_by_lower_case.get(name.lower())
    if exact_name is None:
        raise InputError(f'no network "{name}".{suggestion(name, names_by_lower_case.values())}')
    file = _folder(prefix) / f"{exact_name.removeprefix(f'{prefix}:')}.json"
    # `topohub.get` would leave the file open, and read it in the locale's encoding.
    content = json.loads(file.read_bytes())

    builder = NetworkBuilder()
    for node in content["nodes"]:
        x, y = node.get("pos", (None, None))
        builder.add_node(node["id"], label=node.get("name", ""), x=x, y=y)
    for edge in content["edges"]:
        builder.add_link(edge["source"], edge["target"])
    return builder.network(about=f"from {COLLECTIONS[prefix].title}, in TopoHub's version")


def _folder(prefix: str) -> Traversable:
    return files("topohub") / "data" / COLLECTIONS[prefix].folder_name
