"""Find a network by what the user typed: a built-in name, a TopoHub name, or a file's path."""

import hashlib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from sofbed.errors import InputError, suggestion, warn_once
from sofbed.textfile import read_bytes, resolve_path
from sofbed.topologies import builtin, formats, generator, topohub
from sofbed.topologies.network import Network

BUILT_IN: dict[str, Callable[[], Network]] = {
    "testbed14": builtin.testbed14,
    "softlayer": builtin.softlayer,
    "cogent": builtin.cogent,
    "inet": generator.inet,
}
INET_SYNTAX = "inet:NODES[/LINKS[/DATA_CENTRES[/SEED]]]"

_INET_ARGUMENTS = re.compile(r"\d{1,9}(/\d{1,9}){0,3}")
_NAME_PREFIXES = tuple(f"{prefix}:" for prefix in ("inet", *topohub.COLLECTIONS))
# A sweep validates its settings again for each point, so the same network is asked for often.
_CACHED_NETWORKS = 8


@dataclass(frozen=True)
class TopologySource:
    """A network, together with the name or the file that it came from."""

    reference: str  # a name, or an absolute path
    network: Network = field(repr=False)
    sha256: str | None = None  # of the file, if there is one

    def log_notes(self) -> None:
        """Log a warning for each thing that was changed or ignored when the network was read."""
        for note in self.network.notes:
            warn_once(f"{Path(self.reference).name}: {note}")


def find(reference: str, folder: Path) -> TopologySource:
    """Return the network that has this name, or else the one in the file at this path.

    A relative path starts at `folder`. Raise `InputError` if there is no such network or file, or
    if the file is invalid.
    """
    if reference in BUILT_IN or reference.startswith(_NAME_PREFIXES):
        return TopologySource(reference=reference, network=_named_network(reference))
    path = resolve_path(folder, reference)
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises an error at a very long name
        sha256 = hashlib.sha256(read_bytes(path)).hexdigest()
        network = _network_in_file(path, sha256)
        return TopologySource(reference=str(path), network=network, sha256=sha256)
    looks_like_path = path.suffix or "/" in reference
    if looks_like_path:
        raise InputError(f"no file {path}")
    hint = suggestion(reference, network_names()) or " `sofbed topology` lists the networks."
    raise InputError(f'no network or file "{reference}".{hint}')


def network_names() -> list[str]:
    """Return the names of all the built-in networks and all of TopoHub's."""
    names = list(BUILT_IN)
    for prefix in topohub.COLLECTIONS:
        names += topohub.names_in(prefix)
    return names


@lru_cache(maxsize=_CACHED_NETWORKS)
def _named_network(name: str) -> Network:
    if name in BUILT_IN:
        return BUILT_IN[name]()
    if not name.startswith("inet:"):
        return topohub.load(name)
    arguments = name.removeprefix("inet:")
    if not _INET_ARGUMENTS.fullmatch(arguments):
        raise InputError(f"{name}: expected whole numbers, as in {INET_SYNTAX}")
    try:
        return generator.inet(*map(int, arguments.split("/")))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


@lru_cache(maxsize=_CACHED_NETWORKS)
def _network_in_file(path: Path, _sha256: str) -> Network:
    """Return a file's network. The hash is in the cache's key, so a changed file is read again."""
    return formats.read_network(path)
