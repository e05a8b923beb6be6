"""Networks that have names: the built-in ones, generated ones, and TopoHub's."""

import zlib
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed import InputError
from sofbed.topologies import topohub
from sofbed.topologies.generator import inet
from sofbed.topologies.sources import find
from tests.support import command


def checked_size(network):
    """Return the numbers of nodes, links and data centres of a simple, connected network."""
    graph = nx.Graph((link.a, link.b) for link in network.links)
    assert nx.is_connected(graph)
    assert nx.number_of_selfloops(graph) == 0
    assert len(graph.nodes) == len(network.nodes)
    assert len(graph.edges) == len(network.links)
    return len(network.nodes), len(network.links), len(set(network.data_centres))


@pytest.mark.parametrize(
    ("name", "size", "checksum"),
    [
        ("softlayer", (27, 49, 17), 1561141004),
        ("cogent", (190, 260, 40), 4132656593),
        ("inet", (5000, 10000, 2000), 3183974306),
    ],
)
def test_stand_ins_have_the_papers_sizes_and_never_change(name, size, checksum):
    network = find(name, Path()).network
    assert checked_size(network) == size
    assert "stand-in" in network.about
    content = ([(link.a, link.b) for link in network.links], network.data_centres)
    assert zlib.crc32(repr(content).encode()) == checksum


@given(st.integers(20, 300), st.floats(1, 5), st.integers(0, 99))
@settings(max_examples=50)
def test_the_generator_gives_the_sizes_asked_for(nodes, links_per_node, seed):
    links = int(nodes * links_per_node) - 1
    assert checked_size(inet(nodes, links, data_centres=7, seed=seed)) == (nodes, links, 7)


def test_every_network_of_topohub_loads():
    names = [name for prefix in topohub.COLLECTIONS for name in topohub.names_in(prefix)]
    assert len(names) > 200
    for name in names:
        assert find(name, Path()).network.links, name
    assert checked_size(find("zoo:Abilene", Path()).network) == (11, 14, 0)
    assert checked_size(find("sndlib:germany50", Path()).network) == (50, 88, 0)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("zoo:Abilen", 'Did you mean "zoo:Abilene"'),
        ("zoo:../sndlib/polska", "no network"),
        ("softlair", 'Did you mean "softlayer"'),
        ("inet:5", "20 to"),
        ("inet:big", "inet:NODES"),
        ("gone.gml", "no file"),
    ],
)
def test_a_wrong_name_is_refused_with_a_hint(name, message):
    with pytest.raises(InputError, match=message):
        find(name, Path())


def test_the_topology_command_lists_the_names():
    output = command("topology").stdout
    assert "softlayer  27 nodes, 49 links, 17 data centres" in output
    assert "zoo:Abilene" in output


def test_the_topology_command_shows_a_networks_links():
    assert "New York - Chicago" in command("topology", "zoo:Abilene").stdout
