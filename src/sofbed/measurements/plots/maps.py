"""Draw a network, or a forest on its network, for `--draw` and for each trial in a report.

Every map is put together by `map_builder`, and `drawing` encodes it as SVG, PNG or PDF.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from sofbed.forest.graph import Floats
from sofbed.forest.model import Arc, Vnf
from sofbed.measurements.plots import layout
from sofbed.measurements.plots.drawing import Drawing, save_drawing
from sofbed.measurements.plots.map_builder import (
    DATA_CENTRE,
    IDLE_SOURCE,
    IDLE_VM,
    SOURCE,
    VIEWER,
    MapBuilder,
    MapFormat,
)
from sofbed.topologies.network import Network, Position

if TYPE_CHECKING:  # a report draws maps without loading the algorithms
    from sofbed.forest.planning import Plan

_NAME_EVERY_NODE_UP_TO = 60  # nodes
IN_A_FILE = MapFormat(
    size=None,
    font_size=9,
    small_font_size=7,
    has_legend=True,
    whole_network_up_to=400,
    stretches_forest=True,
)
IN_A_REPORT = MapFormat(
    size=(460, 330),
    font_size=11,
    small_font_size=11,
    has_legend=False,
    whole_network_up_to=60,
    stretches_forest=False,
)


@dataclass(frozen=True)
class ForestOnNetwork:
    """Everything that the map of a forest shows."""

    nodes: Sequence[str]
    links: Sequence[tuple[str, str]]
    positions: Mapping[str, Position]  # geographic, of the nodes that have one
    arcs: Sequence[Arc]
    vnfs: Sequence[Vnf]
    sources: Sequence[str]  # those in use
    viewers: Sequence[str]
    idle_sources: Sequence[str] = ()
    idle_vms: Sequence[str] = ()
    bottleneck: tuple[str, str] | None = None

    @cached_property
    def hosts(self) -> set[str]:
        """Return the nodes that run a source, a VNF or a viewer."""
        return {*self.sources, *self.viewers, *(vnf.vm for vnf in self.vnfs)}

    @cached_property
    def used_nodes(self) -> set[str]:
        """Return the hosts, and the nodes that the streams pass through."""
        return self.hosts.union(*self.arcs_by_link)

    @cached_property
    def arcs_by_link(self) -> dict[frozenset[str], list[Arc]]:
        """Return the arcs on each link that the forest uses, in either direction."""
        arcs_by_link = defaultdict(list)
        for arc in self.arcs:
            arcs_by_link[frozenset((arc.tail, arc.head))].append(arc)
        return dict(arcs_by_link)


def draw_network(network: Network, title: str, path: Path) -> None:
    """Save a map of a network, which is geographic if enough of its nodes have positions."""
    nodes = list(network.nodes)
    links = {(link.a, link.b): 1.0 for link in network.links}
    has_names = len(nodes) <= _NAME_EVERY_NODE_UP_TO
    is_geographic = len(set(network.positions.values())) > len(nodes) / 2
    if is_geographic:
        points = layout.geographic_layout(nodes, links, network.positions)
    if not is_geographic or (has_names and layout.is_crowded(points)):
        points = layout.distance_layout(nodes, links, network.positions)

    builder = MapBuilder(nodes, points, title, IN_A_FILE)
    builder.add_links(links)
    builder.add_switches(nodes)
    marker = DATA_CENTRE._replace(radius=DATA_CENTRE.radius * builder.line_scale)
    builder.add_markers(marker, network.data_centres)
    if has_names:
        builder.add_names(nodes, "#111")
    save_drawing(builder.finish("The network"), path)


def draw_forest(plan: "Plan", network: Network, path: Path) -> None:
    """Save a map of a plan's forest on its network."""
    problem = plan.problem
    sources = plan.forest.sources(problem)
    used_vms = {vnf.vm for vnf in plan.forest.vnfs}
    forest = ForestOnNetwork(
        nodes=network.nodes,
        links=[(link.a, link.b) for link in network.links],
        positions=network.positions,
        arcs=list(plan.forest.links),
        vnfs=list(plan.forest.vnfs),
        sources=list(sources),
        viewers=problem.destinations,
        idle_sources=[source for source in problem.sources if source not in sources],
        idle_vms=[vm for vm in problem.vms if vm not in used_vms],
    )
    title = f"{plan.algorithm}: cost {plan.cost:.6g}"
    if len(network.nodes) > IN_A_FILE.whole_network_up_to:
        title += f" (the forest alone, in a network of {len(network.nodes)} nodes)"
    if "stand-in" in network.about:
        title += f"\nThe network is {network.about}"
    save_drawing(forest_map(forest, title, IN_A_FILE), path)


def forest_map(forest: ForestOnNetwork, title: str, map_format: MapFormat) -> Drawing:
    """Return the map of a forest. Each arrow and each VNF has the colour of its stage."""
    nodes = list(forest.nodes)
    links = list(forest.links)
    if len(nodes) > map_format.whole_network_up_to:
        nodes = [node for node in nodes if node in forest.used_nodes]
        links = [link for link in links if frozenset(link) in forest.arcs_by_link]
    lengths = tuple((link, _link_length(link, forest, map_format)) for link in links)
    points = _cached_layout(tuple(nodes), lengths, tuple(forest.positions.items()))

    builder = MapBuilder(nodes, points, title, map_format)
    if forest.bottleneck is not None:
        builder.add_bottleneck(*forest.bottleneck)
    builder.add_links(links)
    other_nodes = [node for node in nodes if node not in forest.hosts]
    builder.add_switches(other_nodes)
    builder.add_arrows(forest.arcs_by_link.values(), forest.hosts)
    builder.add_markers(VIEWER, forest.viewers)
    builder.add_markers(SOURCE, forest.sources)
    builder.add_markers(IDLE_SOURCE, forest.idle_sources)
    builder.add_markers(IDLE_VM, forest.idle_vms)
    builder.add_vnfs(forest.vnfs)
    if len(nodes) <= _NAME_EVERY_NODE_UP_TO:
        builder.add_names([node for node in nodes if node not in forest.used_nodes], "#777")
    builder.add_names([node for node in other_nodes if node in forest.used_nodes], "#222")
    builder.add_host_names([node for node in nodes if node in forest.hosts])
    return builder.finish("The forest")


def _link_length(link: tuple[str, str], forest: ForestOnNetwork, map_format: MapFormat) -> float:
    """Return how long the layout should make a link, relative to one far from the forest."""
    if map_format.stretches_forest:
        if frozenset(link) in forest.arcs_by_link:
            return 2.5
        if forest.used_nodes.intersection(link):
            return 2.0
    return 1.0


@lru_cache(maxsize=16)
def _cached_layout(
    nodes: tuple[str, ...],
    lengths: tuple[tuple[tuple[str, str], float], ...],
    positions: tuple[tuple[str, Position], ...],
) -> Floats:
    """Return `distance_layout`. The many trials of a report usually share one network."""
    return layout.distance_layout(nodes, dict(lengths), dict(positions))
