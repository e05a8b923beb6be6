from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import sofbed
from sofbed.measurements.plots.canvas import colour
from tests.support import command, fork, saved


def texts(svg):
    return {element.text for element in ElementTree.parse(svg).iterfind(".//{*}text")}


def test_a_forest_shows_each_stage_in_its_colour():
    done = command("plan", saved(fork(), Path("lab.json")), "--draw", "forest.png")
    assert done.returncode == 0
    pixels = imread("forest.png")[..., :3]
    upper = pixels[: len(pixels) * 3 // 4]  # above the legend
    shown = [(np.abs(upper - to_rgb(colour(k))).max(axis=2) < 0.01).sum() > 200 for k in range(4)]
    assert shown == [True, True, True, False]


def test_names_stay_text():
    names = ["$\\frac{$", "<script>&", "Zürich"]
    links = [{"a": "s", "b": name} for name in names]
    experiment = fork(topology={"links": links}, destinations=names, vms={"s": {"slots": 2}})
    sofbed.plan(experiment, draw="forest.svg")
    assert texts("forest.svg") >= {*names, "1,2", "viewer", "stage 2, after VNF 2"}


@pytest.mark.parametrize("base", [None, "inet:500"])
def test_the_smallest_forest_is_drawn(base):
    topology = {"base": base, "nodes": ["n1"]}
    sofbed.plan(sofbed.Experiment(topology=topology, sources="n1", destinations="n1"), draw="f.svg")
    assert "n1" in texts("f.svg")


def test_a_network_is_drawn_with_its_label():
    assert command("topology", "softlayer", "--draw", "net.svg").returncode == 0
    assert "Tokyo" in texts("net.svg") and any("stand-in" in text for text in texts("net.svg"))


@pytest.mark.parametrize(("path", "message"), [("f.jpg", "must end in"), ("no/f.svg", "no folder")])
def test_a_wrong_path(path, message):
    with pytest.raises(sofbed.InputError, match=message):
        sofbed.plan(fork(), draw=path)
