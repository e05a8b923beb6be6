import json
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sofbed
from sofbed.orchestrator.scenarios.scenario import sample_scenario
from sofbed.topologies.graphs import from_graph
from sofbed.topologies.network import Link
from sofbed.topologies.sources import find
from tests.support import command

# With every habit of the Topology Zoo's files.
GML = """graph [
  node [ id 0 label "Köln" Longitude 6.9 Latitude 50.9 ]
  node [ id 1 label "None" ]
  node [ id 2 label "None" ]
  node [ id 3 label "Island" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000000.0 ]
  edge [ source 1 target 0 LinkSpeedRaw 2000000000.0 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key attr.name="label" attr.type="string" for="node" id="l"/>
<key attr.name="LinkSpeedRaw" attr.type="double" for="edge" id="s"/>
<key attr.name="key" attr.type="int" for="edge" id="k"/>
<graph edgedefault="undirected">
<node id="0"><data key="l">Köln</data></node><node id="1"><data key="l">None</data></node>
<node id="2"><data key="l">None</data></node><node id="3"><data key="l">Island</data></node>
<edge source="0" target="1"><data key="s">1e9</data><data key="k">0</data></edge>
<edge source="1" target="0"><data key="s">2e9</data><data key="k">0</data></edge>
<edge source="1" target="2"/><edge source="2" target="2"/>
</graph></graphml>"""
NATIVE = """?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 1.5 2 ) # a comment
  B
  C ( 3 4 )
)
LINKS (
  L1 ( A B ) 155.00 0.00 0.00 0.00 ( 40.00 3290.00 )
  L2 ( B C ) 0.00 0.00 0.00 0.00 ( )
  L3 ( B A ) 155.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( A C ) 1 34.00 UNLIMITED
)"""
XML = """<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="A"><coordinates><x>1.5</x><y>2</y></coordinates></node><node id="B"/>
<node id="C"/></nodes><links>
<link id="L1"><source>A</source><target>B</target>
<preInstalledModule><capacity>155.0</capacity></preInstalledModule></link>
<link id="L2"><source>B</source><target>C</target></link>
</links></networkStructure></network>"""
INET = "3 2\n0\t5\t2\n1\t4\t4\n2\t0\t0\n0\t1\t30\n1\t2\t12\n"


def read(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding=encoding, newline="")
    return find(name, Path()).network


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [("z.gml", GML, "utf-8"), ("z.gml", GML, "latin-1"), ("z.graphml", GRAPHML, "utf-8-sig")],
    ids=["gml", "latin-1", "graphml"],
)
def test_zoo_files_keep_every_node_and_say_what_was_merged(name, text, encoding):
    network = read(name, text, encoding)
    assert network.nodes == ("Köln", "None#1", "None#2", "Island")
    assert network.links == (Link("Köln", "None#1", capacity=3e9), Link("None#1", "None#2"))
    told = [note.rpartition(": ")[2] for note in network.notes]
    assert told == ["None#1, None#2", "None#2", "Köln - None#1"]


@pytest.mark.parametrize(("name", "text"), [("n.txt", NATIVE), ("n.xml", XML)], ids=["txt", "xml"])
def test_sndlib(name, text):
    network = read(name, text)
    assert network.links == (Link("A", "B", capacity=155e6), Link("B", "C"))
    assert network.positions["A"] == (1.5, 2)


def test_gml_numbers_with_a_bare_exponent():
    text = GML.replace("target 2 ]", 'target 2 weight 2e+06 note "a 1e5" ]', 1)
    assert read("z.gml", text).links[1].cost == 2e6


def test_a_graphml_default_for_all_elements():
    key = '<key attr.name="weight" attr.type="double" for="all" id="w"><default>7</default></key>'
    network = read("z.graphml", GRAPHML.replace("<graph ", f"{key}<graph "), "utf-16")
    assert [link.cost for link in network.links] == [7, 7]


def test_a_dead_link_does_not_lend_its_twin_its_cost():
    [link] = read("e.csv", "a,b,cost,bandwidth\nx,y,1,0\nx,y,9,1Mbps").links
    assert (link.cost, link.bandwidth) == (9, 1e6)


def test_inet():
    assert read("i.txt", INET).links == (Link("0", "1", 30), Link("1", "2", 12))


@pytest.mark.parametrize(
    "text",
    [
        "a,b,cost\nNA,007,1.5\n007,x y,2\n",
        "\ufeffOur network\r\n\r\nWeight;Source;Target\r\n1,5;NA;007\r\n;;\r\n2;007;x y\r\n",
        'NA, 007, 1.5\n"007","x y",2',
        "from\tto\tcost\tremark\nNA\t007\t1.5\tnew\n007\tx y\t2\n",
    ],
)
def test_edge_lists(text):
    assert read("e.csv", text).links == (Link("NA", "007", 1.5), Link("007", "x y", 2))


def test_what_may_be_a_slip_is_told():
    notes = read("e.csv", "a,b\nParis,x y\nPARIS.,x\xa0y\nend of list").notes
    assert notes == (
        "rows are nodes without links (1): end of list",
        "pairs of names look alike, but are different nodes (2): Paris and PARIS., x y and x\xa0y",
    )


def test_nodes_called_a_and_b_are_no_header():
    assert len(read("e.csv", "a,b\nb,c\n").links) == 2
    assert len(read("e.csv", "a,b\na,b\nb,c\n").links) == 2
    assert len(read("e.csv", "a,b\nx,y\n").links) == 1


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("e.csv", "a,b,cost\nx,y,1\ny,z,-1", 'e.csv:3: the cost between "y" and "z": "-1" must be'),
        ("e.csv", "a,b,bandwidth\nx,y,100", "needs a unit"),
        ("e.csv", "a,b,cost\nx,y,1,5", "e.csv:2: more cells"),
        ("e.csv", "a;b;cost\nx;y;1.234", "ambiguous"),
        ("e.csv", "a,b\nx,y\ny,#REF!", 'e.csv:3: "#REF!" is a spreadsheet'),
        ("e.csv", "", "it is empty"),
        ("i.txt", INET[:-7], "promises 3 nodes and 2 links, but 4 lines"),
        ("i.txt", INET.replace("1\t2\t12", "1\t9\t12"), 'i.txt:6: a link ends at "9"'),
        ("n.txt", NATIVE[: NATIVE.index("  L2")], "ends before"),
        ("z.gml", GML[:-3], "not valid GML"),
        ("z.graphml", GRAPHML[:-30], "line 11"),
        ("z.graphml", GRAPHML.replace('target="2"/>', 'target="9"/>', 1), '"9"'),
        ("x.txt", "hello", "is not GraphML"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_broken_file_is_refused_with_the_cause(name, text, message):
    with pytest.raises(sofbed.InputError) as raised:
        read(name, text)
    assert name in str(raised.value) and message in str(raised.value)


@given(
    st.lists(st.sampled_from(["a", "b", "a#0", "a#1", "", " a"]), min_size=1, max_size=8),
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), st.integers(0, 9))),
)
@settings(max_examples=60)
def test_any_multigraph_keeps_its_nodes_and_cheapest_links(labels, edges):
    graph = nx.MultiGraph()
    graph.add_nodes_from((index, {"label": label}) for index, label in enumerate(labels))
    graph.add_weighted_edges_from((a % len(labels), b % len(labels), w) for a, b, w in edges)
    network = from_graph(graph, labelled=True).network("")
    assert len(network.nodes) == len(labels)
    number = {name: index for index, name in enumerate(network.nodes)}
    assert {frozenset(map(number.get, link.pair)): link.cost for link in network.links} == {
        frozenset((a, b)): min(data["weight"] for data in graph[a][b].values())
        for a, b in graph.edges()
        if a != b
    }


def test_a_networkx_graph_is_a_topology():
    graph = nx.path_graph(3)
    graph.add_node("alone")
    nx.set_edge_attributes(graph, 4, "weight")
    experiment = sofbed.Experiment(topology=graph, sources=0, destinations=2)
    assert sofbed.plan(experiment.replace(seed=2)).cost == 8
    assert sofbed.plan(experiment).problem.nodes == ("0", "1", "2", "alone")
    changed = {"base": graph, "defaults": {"cost": 1}, "links": [{"a": 2, "b": 1, "cost": 5}]}
    assert sofbed.plan(experiment.replace(topology=changed)).cost == 6


def test_the_commands_json_is_a_topology_and_the_user_is_told():
    network = read("z.gml", GML)
    done = command("topology", "z.gml", "--json")
    assert "z.gml: parallel links are merged" in done.stderr
    again = sofbed.Experiment(topology=json.loads(done.stdout), sources="Köln", destinations="Köln")
    drawn = sample_scenario(again.settings, 1).network
    assert (drawn.nodes, drawn.positions) == (network.nodes, network.positions)
    assert [link.capacity for link in drawn.links] == [3e9, None]


def test_a_file_is_relative_to_its_experiment():
    Path("lab").mkdir()
    Path("lab/net.txt").write_text(INET)
    Path("lab/lab.yaml").write_text("topology: net.txt\nsources: 0\ndestinations: 2")
    assert sofbed.plan(sofbed.load("lab/lab.yaml").replace(seed=2)).cost == 42
