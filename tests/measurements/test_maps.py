"""The maps of networks and forests, in each file format."""

from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import sofbed
from sofbed.forest.model import Arc, Vnf
from sofbed.measurements.plots.canvas import colour
from sofbed.measurements.plots.drawing import svg_element
from sofbed.measurements.plots.maps import IN_A_FILE, IN_A_REPORT, ForestOnNetwork, forest_map
from tests.support import command, fork, saved


def texts_in(svg_file):
    return {element.text for element in ElementTree.parse(svg_file).iterfind(".//{*}text")}


def test_a_forest_shows_each_stage_in_its_colour():
    done = command("plan", saved(fork(), Path("lab.json")), "--draw", "forest.png")
    assert done.returncode == 0
    pixels = imread("forest.png")[..., :3]
    above_legend = pixels[: len(pixels) * 3 // 4]

    def is_shown(stage):
        distance = np.abs(above_legend - to_rgb(colour(stage))).max(axis=2)
        return (distance < 0.01).sum() > 200

    assert [is_shown(stage) for stage in range(4)] == [True, True, True, False]


def test_names_stay_text_in_every_format():
    names = ["$\\frac{$", "<script>&", "Zürich"]
    links = [{"a": "s", "b": name} for name in names]
    experiment = fork(topology={"links": links}, destinations=names, vms={"s": {"slots": 2}})
    sofbed.plan(experiment, draw="forest.svg")
    assert texts_in("forest.svg") >= {*names, "1,2", "viewer", "stage 2, after VNF 2"}
    sofbed.plan(experiment, draw="forest.pdf")
    assert Path("forest.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("base", [None, "inet:500"])
def test_a_forest_of_one_node_is_drawn(base):
    topology = {"base": base, "nodes": ["n1"]}
    experiment = sofbed.Experiment(topology=topology, sources="n1", destinations="n1")
    sofbed.plan(experiment, draw="forest.svg")
    assert "n1" in texts_in("forest.svg")


def test_a_network_is_drawn_with_its_names_and_title():
    assert command("topology", "softlayer", "--draw", "network.svg").returncode == 0
    texts = texts_in("network.svg")
    assert "Tokyo" in texts
    assert any("stand-in" in text for text in texts)


@pytest.mark.parametrize(("path", "message"), [("f.jpg", "must end in"), ("no/f.svg", "no folder")])
def test_a_wrong_path_is_refused(path, message):
    with pytest.raises(sofbed.InputError, match=message):
        sofbed.plan(fork(), draw=path)


@st.composite
def forests(draw):
    """A path of arcs in a network that may have parts which are not connected to it."""
    names = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=5)
    nodes = draw(st.lists(names, min_size=1, max_size=8, unique=True))
    path = nodes[: draw(st.integers(1, len(nodes)))]
    links = list(pairwise(path))
    return ForestOnNetwork(
        nodes=nodes,
        links=links,
        positions={},
        arcs=[Arc(tail, head, stage) for tail, head in links for stage in (0, 1)],
        vnfs=[Vnf(path[-1], 1)],
        sources=[path[0]],
        viewers=[path[-1]],
    )


@pytest.mark.parametrize("map_format", [IN_A_FILE, IN_A_REPORT], ids=["file", "report"])
@given(forest=forests())
def test_every_node_is_named_inside_the_map(map_format, forest):
    drawing = forest_map(forest, "A title", map_format)
    labels = list(ElementTree.fromstring(svg_element(drawing)).iter("text"))
    assert {label.text for label in labels} >= set(forest.nodes)
    for label in labels:
        assert 0 <= float(label.get("x")) <= drawing.width
        assert 0 <= float(label.get("y")) <= drawing.height
