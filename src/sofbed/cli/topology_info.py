"""What `sofbed topology` prints."""

import json
import textwrap
from pathlib import Path

from scipy.cluster.hierarchy import DisjointSet

from sofbed.orchestrator.config.topology import written
from sofbed.orchestrator.experiment import load
from sofbed.orchestrator.scenarios.scenario import sample_scenario
from sofbed.topologies.network import Network
from sofbed.topologies.sources import BUILT_IN, COLLECTIONS, find, names_in

_MOST_LINKS = 300


def list_names(as_json: bool) -> None:
    if as_json:
        print(json.dumps([*BUILT_IN, *(name for own in COLLECTIONS for name in names_in(own))]))
        return
    for name, build in BUILT_IN.items():
        network = build()
        print(f"{name:10} {_size(network)}\n{'':10} {network.about}")
    print(f"{'':10} other sizes: inet:NODES[/LINKS[/DATA_CENTRES[/SEED]]]")
    for collection, (_, title) in COLLECTIONS.items():
        print(f"\nFrom {title}:")
        print(textwrap.fill(" ".join(names_in(collection)), 100, break_on_hyphens=False))


def show(source: str, picture: Path | None, as_json: bool) -> None:
    if Path(source).suffix.lower() in {".yaml", ".yml", ".json"}:
        network = sample_scenario(load(source).settings, 1).network
    else:
        found = find(source, Path())
        found.tell_changes()
        network = found.network
    heading = f"{source}: {_size(network)}" + f"\nIt is {network.about}." * bool(network.about)
    if picture:
        from sofbed.measurements.plots.maps import draw_network

        draw_network(network, heading.replace(source, Path(source).name, 1), picture)
    content = written(network)
    if as_json:
        print(json.dumps(content))
        return
    parts = DisjointSet(network.nodes)
    for link in network.links:
        parts.merge(link.a, link.b)
    print(heading)
    if parts.n_subsets > 1:
        sizes = sorted(map(len, parts.subsets()), reverse=True)
        print(f"It is in {len(sizes)} pieces, of which the largest has {sizes[0]} nodes.")
    if len(network.links) > _MOST_LINKS:
        print("--json lists its nodes and links.")
        return
    alone = [node for node in network.nodes if parts.subset_size(node) == 1]
    for title, nodes in ("Data centres", network.data_centres), ("Without links", alone):
        if nodes:
            print(f"{title}: {', '.join(nodes)}")
    print()
    for entry in content["links"]:
        ends = f"{entry.pop('a')} - {entry.pop('b')}"
        print(ends, *(f" {key} {value}" for key, value in entry.items()))


def _size(network: Network) -> str:
    centres = f", {len(network.data_centres)} data centres" if network.data_centres else ""
    return f"{len(network.nodes)} nodes, {len(network.links)} links{centres}"
