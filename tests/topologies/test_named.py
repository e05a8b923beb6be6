import zlib
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed import InputError
from sofbed.topologies.generator import inet
from sofbed.topologies.sources import COLLECTIONS, find, names_in
from tests.support import command


def sizes(network):
    graph = nx.Graph((link.a, link.b) for link in network.links)
    assert nx.is_connected(graph) and not nx.number_of_selfloops(graph)
    assert (len(graph), len(graph.edges)) == (len(network.nodes), len(network.links))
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
    assert sizes(network) == size and "stand-in" in network.about
    content = [(link.a, link.b) for link in network.links], network.data_centres
    assert zlib.crc32(repr(content).encode()) == checksum


@given(st.integers(20, 300), st.floats(1, 5), st.integers(0, 99))
@settings(max_examples=50)
def test_the_generator_gives_the_sizes_asked_for(nodes, density, seed):
    links = int(nodes * density) - 1
    assert sizes(inet(nodes, links, 7, seed)) == (nodes, links, 7)


def test_every_network_of_topohub_loads():
    names = [name for collection in COLLECTIONS for name in names_in(collection)]
    assert len(names) > 200 and all(find(name, Path()).network.links for name in names)
    assert sizes(find("zoo:Abilene", Path()).network) == (11, 14, 0)
    assert sizes(find("sndlib:germany50", Path()).network) == (50, 88, 0)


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
def test_a_wrong_name(name, message):
    with pytest.raises(InputError, match=message):
        find(name, Path())


def test_the_command_lists_and_shows():
    listed = command("topology").stdout
    assert "softlayer  27 nodes, 49 links, 17 data centres" in listed and "zoo:Abilene" in listed
    assert "New York - Chicago" in command("topology", "zoo:Abilene").stdout
