"""Every format that we read: as people save it, as accidents leave it, and past its limits."""

import codecs
import json
import subprocess
import unicodedata
from contextlib import suppress
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sofbed
from sofbed.orchestrator.scenarios.scenario import sample_scenario
from sofbed.testbed.lab import inventory
from sofbed.testbed.lab.manifest import inventory_of
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.emulab.request import request
from sofbed.topologies.network import Link, Network
from sofbed.topologies.sources import find
from sofbed.topologies.traces import read_trace
from tests.lab.manifests import answered
from tests.support import ROOT, SOFBED, links
from tests.topologies.test_files import GML, GRAPHML, INET, NATIVE, XML

EXPERIMENT = """\
topology:
  defaults: &slow {bandwidth: 2Mbps, delay: 5ms}
  links:
    - {a: Köln, b: NO, cost: 1.5}
    - {<<: *slow, a: NO, b: "010", bandwidth: {min: 1Mbps, max: 3Mbps}}
sources: Köln
destinations: [010]
vms: {NO: {cost: 2}}
chain: [{watermark: {text: é, size: 10%}}]
events: [{at: 2s, link: [NO, 010], state: down}]
sweep: {video.fps: [25, 30]}
"""
ASKED = request(Network((Link("Köln", "b", 2, bandwidth=2e6, delay=0.01, loss=0.01),)))


def experiment(path):
    return sample_scenario((own := sofbed.load(path)).settings, 1), own.to_dict()


def network(path):
    return find(path.name, path.parent).network


def trace(path):
    return (own := read_trace(path)).times.tolist(), own.bits.tolist()


FORMATS = {
    "e.yaml": (EXPERIMENT, experiment),
    "e.json": (
        '{"topology": {"links": [{"a": "Köln", "b": "b"}]},\n'
        '"sources": "Köln", "destinations": "b"}',
        experiment,
    ),
    "lab.yaml": (
        (ROOT / "examples/lab.yaml").read_text().replace(" m:", " é:").replace(": m,", ": é,"),
        lambda path: repr(inventory.load(path)),
    ),
    "net.csv": ("Source,Target,Bandwidth\nKöln,b,2Mbps\nb,Köln 2,3Mbps\n", network),
    "net.gml": (GML, network),
    "net.graphml": (GRAPHML, network),
    "native.txt": (NATIVE, network),
    "sndlib.xml": (XML, network),
    "inet.txt": (INET, network),
    "net.ns": (ns.write(ASKED), network),
    "request.xml": (rspec.write(ASKED), network),
    "manifest.xml": (answered(rspec.write(ASKED)), lambda path: inventory_of(path, None)),
    "rates.txt": ("# débit\n0 1.5\n1 2\n", trace),
    "mahimahi.txt": ("1\n1\n7\n", trace),
}
SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "NFD": lambda text: unicodedata.normalize("NFD", text).encode(),
    "blank lines": lambda text: f"\n\n{text}\n\n".encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "Windows-1252": lambda text: text.encode("cp1252"),
}


def read(name, data):
    (path := Path("a földer", name).absolute()).parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    return FORMATS[name][1](path)


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_means_the_same_however_it_is_saved(name):
    clean = read(name, (text := FORMATS[name][0]).encode())
    for how, saved in SAVED.items():
        if how == "Windows-1252" and not text.isascii() and name != "net.gml":
            with pytest.raises(sofbed.InputError, match="UTF-8"):  # its code page is a guess
                read(name, saved(text))
        else:
            assert read(name, saved(text)) == clean, how


def test_a_table_from_a_european_spreadsheet():
    table = "Our links;;\n;;\nSOURCE;target;BandWidth\nKöln;b;2,0 Mbit/s\n;;\nb;Köln 2;3M\n"
    assert read("net.csv", table.encode("utf-8-sig")) == read(
        "net.csv", FORMATS["net.csv"][0].encode()
    )


@pytest.mark.parametrize("on_disk", ["NFC", "NFD"])
@pytest.mark.parametrize("typed", ["NFC", "NFD"])
def test_a_path_is_found_whichever_accents_it_has(on_disk, typed):
    Path(unicodedata.normalize(on_disk, "réseau 1.csv")).write_text("Köln,b,1\n")
    Path(unicodedata.normalize(on_disk, "é.sh")).touch()
    text = "topology: réseau 1.csv\nsources: Köln\ndestinations: b\nchain: {command: é.sh}\nvms: b"
    Path("e.yaml").write_text(unicodedata.normalize(typed, text))
    loaded = sofbed.load("e.yaml")
    assert sofbed.plan(loaded).cost == 1 and Path(loaded.settings.chain[0].command.run[0]).exists()


def test_yaml_from_a_web_page_or_with_tabs():
    pasted = EXPERIMENT.replace("\n  ", "\n\xa0\xa0").replace("sources: ", "sources:\xa0")
    assert read("e.yaml", pasted.encode()) == read("e.yaml", EXPERIMENT.encode())
    with pytest.raises(sofbed.InputError, match=r"e.yaml:2: .*a tab. Indent with spaces"):
        read("e.yaml", EXPERIMENT.replace("\n  ", "\n\t").encode())


@pytest.mark.parametrize("base", ["testbed14", None, nx.path_graph(["n1", "n2"])])
def test_a_misspelt_end_makes_no_new_node(base):
    topology = {"base": base, "links": links("n1-n2 N2-n1")}
    with pytest.raises(sofbed.InputError, match=r'no node "N2". Did you mean "n2"'):
        sofbed.Experiment(topology=topology, sources="n1", destinations="n2")
    meant = sofbed.Experiment(topology=topology | {"nodes": "N2"}, sources="n1", destinations="N2")
    assert {"n2", "N2"} <= {*sofbed.plan(meant).problem.nodes}


def test_values_as_people_type_them():
    video = {
        "duration": "2 min",
        "bitrate": "4,5 Mbps",
        "resolution": "640 \u00d7 360",
        "fps": "25.0",
    }
    base = sofbed.Experiment(topology="testbed14", sources="n1", destinations="n2")
    own = base.replace(video=video, delivery="RTP", repetitions="1e2").settings
    assert (own.video.duration, own.video.bitrate, own.video.resolution) == (120, 4.5e6, (640, 360))
    assert (own.video.fps, own.delivery, own.repetitions) == (25, "rtp", 100)
    with pytest.raises(sofbed.InputError, match="not a whole number"):
        base.replace(repetitions="1.000")
    with pytest.raises(sofbed.InputError, match=r"e.yaml:2: .*a comma ends a value"):
        read("e.yaml", EXPERIMENT.replace("2Mbps", "2,5 Mbps").encode())


JUNK = ["", *" \n\0~a\"'<[{}:,\\\ud800٣²", "9" * 5000, "!!int x", "{a: 1}"]
JUNK += ["-1", "1e999", "nan", "[]", "{}", "null", "*a", "&a", "[[1]]"]


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 9999), st.integers(0, 12), st.sampled_from(JUNK)),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(name, edits):
    text = FORMATS[name][0]
    for start, length, junk in edits:
        start %= len(text) + 1
        text = text[:start] + junk + text[start + length :]
    with suppress(sofbed.InputError):
        assert read(name, text.encode(errors="surrogatepass"))


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 9}">' for n in range(12))
SWEEP = {"topology": "testbed14", "sources": "n1", "destinations": "n2"}
SWEEP["sweep"] = dict.fromkeys(["seed", "video.fps", "sources.random"], tuple(range(999)))
PAST_A_LIMIT = {
    "deep.yaml": ("[" * 40 + "]" * 40, "nested over 32 deep"),
    "deeper.yaml": ("[" * 1_000_000, "nest"),
    "deep.json": ("[" * 900 + "]" * 900, "nested over 32 deep"),
    "deeper.json": ("[" * 1_000_000, "nested over 32 deep"),
    "loop.yaml": ("sweep: &a [*a]", "nested over 32 deep"),
    "aliases.yaml": (BOMB, "aliases expand to over 1,000,000 values"),
    "entities.xml": (f'<!DOCTYPE a [<!ENTITY e0 "x">{ENTITIES}]><a>&e12;</a>', "XML entities"),
    "deep.xml": ("<a>" * 200_000 + "</a>" * 200_000, "not valid GraphML"),
    "deep.gml": ("graph [ " * 100_000, "not valid GML"),
    "nodes.yaml": ("topology: inet:9999999", "20 to 1000000 nodes"),
    "sweep.json": (json.dumps(SWEEP), "may have 1 to 10000"),
    "huge.csv": (None, "over the limit of 64 MB"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused_within_a_cap_on_memory_and_time(name):
    text, message = PAST_A_LIMIT[name]
    with Path(name).open("w") as file:
        file.write(text) if text else file.truncate(10**11)
    capped = "env", "OPENBLAS_NUM_THREADS=1", "prlimit", "--data=600000000", "--cpu=20"
    done = subprocess.run([*capped, *SOFBED, "topology", name], capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr and done.stderr.count("\n") == 1
