"""How experiment files are read, and how their mistakes are reported."""

import json
from pathlib import Path

import pytest
import yaml

import sofbed
from sofbed.orchestrator.experiment import AlgorithmsByTimeLimit
from sofbed.orchestrator.runtime.testbed_spec import spec_for
from sofbed.orchestrator.trial_matrix import TrialMatrix
from sofbed.vnfs import deliveries
from tests.support import ROOT

MINIMAL = """\
topology:
  links:
    - {a: s, b: Chicago, cost: 1, capacity: 5Mbps}
    - {a: Chicago, b: d, cost: 2}
    - {a: x, b: y}
sources: [s]
destinations: [d]
"""
EVERY_KEY = """\
topology:
  base: testbed14
  nodes: new
  defaults: {bandwidth: {min: 4Mbps, max: 9Mbps}, delay: 1.5ms, queue: 100ms}
  links:
    - {a: n1, b: n2, cost: {min: 1, max: 2}, loss: 0.1%}
    - {a: n1, b: new, capacity: 1Gbps}
sources: {random: 2}
destinations: [n3, new]
vms: {random: 5, cost: {min: 0, max: 3}}
chain:
  - transcode: {bitrate: 1Mbps, resolution: 320x180, preset: fast}
  - watermark: {text: "a: b", position: center, size: 20%, opacity: 50%}
  - watermark
  - filter: {graph: hflip, between_stamps: yes}
  - command: cat -u
algorithms: [sofda]
delivery: tcp
congestion_control: reno
video: {duration: 1min, bitrate: 3Mbps, resolution: 1280x720, fps: 24}
player: {buffer: 2s, when_late: flush}
events:
  - {at: 1s, link: [n2, n1], bandwidth: 0}
  - {at: 1s, link: [n2, n1], state: down}
  - {at: 2s, vm: n1, speed: 50%}
  - {at: 3s, join: {random: 2}, stream: 2}
  - {at: 3s, leave: n3}
  - {at: 4s, insert: {watermark: {text: b}}, position: 1}
  - {at: 5s, delete: 1}
  - {at: 6s, congested: [n1, n2], cost: 9}
  - {at: 7s, overloaded: n1}
streams: [{at: 2s, sources: n1, destinations: {random: 2}, chain: [transcode]}]
timeout: 5min
repetitions: 3
seed: 7
background: [{path: [n1, n2], rate: 1Mbps, stop: 2s}]
capture: [[n1, n2]]
time_limit: 3s
sweep: {seed: [1, 2], video.bitrate: [1Mbps, 2Mbps]}
adapt: {after: 2s, hold: 1min}
domains: 2
"""


def load_text(text, name="lab.yaml", encoding="utf-8"):
    Path(name).write_text(text, encoding=encoding)
    return sofbed.load(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL + "sede: 2", 'lab.yaml:8: sede: unknown key "sede". Did you mean "seed"?'),
        (
            MINIMAL.replace("[d]", "[Chicgo]"),
            '7: destinations: no node "Chicgo" in the topology. Did',
        ),
        (MINIMAL.replace("[d]", "[y]"), 'lab.yaml:7: destinations: "y" is unreachable'),
        (MINIMAL.replace("[d]", "[d, d]"), '"d" is listed twice'),
        (MINIMAL.replace("[d]", "[]"), "destinations: needs at least one"),
        (MINIMAL.replace("[d]", "{random: 9}"), "cannot choose 9 at random"),
        (MINIMAL.replace("sources: [s]\n", ""), "sources: this key is required"),
        (
            MINIMAL.replace("cost: 2", "cost: -2"),
            ':4: topology.links[1].cost: "-2" must be at least 0',
        ),
        (MINIMAL.replace("cost: 2", "cost: .nan"), "not a finite number"),
        (MINIMAL.replace("cost: 2", "bandwidth: 2"), '"2" needs a unit'),
        (MINIMAL.replace("cost: 2", "bandwidth: 0"), "links with bandwidth 0 do not count"),
        (MINIMAL.replace("cost: 2", "cost: {min: 2, max: 1}"), "min is above max"),
        (
            MINIMAL.replace("cost: 1", "bandwidth: 6Mbps"),
            ":3: topology.links[0].bandwidth: more than",
        ),
        (MINIMAL.replace("a: x, b: y", "a: d, b: Chicago"), "linked twice"),
        (MINIMAL.replace("a: x, b: y", "a: x, b: x"), 'connects "x" to itself'),
        (MINIMAL + "chain: [transcode, watermark]\nvms: [s, x]", "lab.yaml:9: vms: too few VMs"),
        (MINIMAL + "chain: [transcoder]\nvms: all", 'no VNF "transcoder" to run. Did you mean'),
        (
            MINIMAL + "chain: [{transcode: {rate: 1Mbps}}]",
            'chain[0].transcode.rate: unknown key "rate"',
        ),
        (
            MINIMAL + "chain: [{watermark: {image: lab.yaml}}]\nvms: all",
            "chain[0].watermark.image: ",
        ),
        (MINIMAL + "vms: {q: {cost: 1}}", 'no node "q"'),
        (MINIMAL + "video: {file: gone.mp4}", "lab.yaml:8: video.file: no file "),
        (MINIMAL + "video: {file: lab.yaml}", "video.file: FFmpeg cannot read"),
        (MINIMAL + "video: {resolution: 641x360}", "must be even"),
        (MINIMAL + "algorithms: [sofd]", 'Did you mean "sofda"?'),
        (MINIMAL + "delivery: rtp\ncongestion_control: reno", "only to a delivery over TCP"),
        (MINIMAL + "events: [{at: 1s, link: [s, d], bandwidth: 0}]", 'no link between "s" and "d"'),
        (MINIMAL + "video: {file: ~nobody-at-all/x.mp4}", "no file "),
        (MINIMAL.replace("cost: 2", "queue: 1s"), "queue: needs a bandwidth"),
        (MINIMAL + "vms: {s: {cost: 1, capacity: 5Mbps}}", "not both"),
        (MINIMAL + "vms: {s: {load: 5%}}", "vms.s.load: needs a capacity"),
        (MINIMAL + "vms: {s: {slots: 0}}", "must be at least 1"),
        (MINIMAL + "vms: {random: 2, attached: 2}", "give one of"),
        (MINIMAL + "vms: {random: 6}", "cannot choose 6 at random: only 5 nodes exist"),
        (MINIMAL + "chain: 2.5", "is not a length"),
        (MINIMAL.replace("[s]", "{z: {cost: 1}}"), 'sources.z: no node "z"'),
        (MINIMAL.replace("  links:", "  data_centres: [z]\n  links:"), 'data_centres: no node "z"'),
        (
            MINIMAL + "sweep: {timeout: [1min, 5s]}",
            "8: sweep[0].timeout: with timeout = 5s: timeout",
        ),
        (MINIMAL + "background: [{path: [s, d], rate: 1Mbps}]", 'no link between "s" and "d"'),
        (MINIMAL + "background: [{path: [x, y]}]", "udp needs a rate"),
        (
            MINIMAL + "background: [{path: [x, y], protocol: tcp}]",
            "no link on its path has a limit",
        ),
        (MINIMAL + "capture: [[s]]", "two ends"),
        (MINIMAL + "chain: [{command: no-such-program}]\nvms: all", 'no program "no-such-program"'),
        (MINIMAL.replace("cost: 2", "trace: lab.yaml"), "must be Mahimahi's"),
        (MINIMAL + "domains: [[s, d], [x, y]]", 'lab.yaml:8: domains: "Chicago" is in no domain'),
        (MINIMAL + "domains: {a: [s, d], b: [d]}", 'domains.b: "d" is in domain "a" already'),
        (MINIMAL + "domains: 6", "cannot make 6 domains: there are only 5 nodes"),
        (
            MINIMAL + "streams: [{at: 1s, destinations: [y]}]",
            "8: streams: with sofda in repetition 1",
        ),
        (MINIMAL + "timeout: 5s", "longer than 20 s, when the video ends"),
        (MINIMAL + "seed: 1\nseed: 2", 'lab.yaml:9: the key "seed" is given twice'),
        (MINIMAL + "seed: [1", "lab.yaml:9: "),
        ("topology: testbed15\nsources: a\ndestinations: b", 'Did you mean "testbed14"?'),
        ("", "the file is empty"),
        ("# to do", "expected keys and their values"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_reported_in_one_line_with_its_place(text, message):
    with pytest.raises(sofbed.InputError) as raised:
        list(TrialMatrix(load_text(text)))
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_every_key_survives_being_written_and_read():
    settings = load_text(EVERY_KEY).settings
    written = load_text(EVERY_KEY).to_dict()
    assert written.keys() == type(settings).model_fields.keys() - {"online"}  # not with streams
    assert sofbed.Experiment(**written).settings == settings
    assert load_text(json.dumps(written), "lab.json").settings == settings
    assert load_text(yaml.safe_dump(written)).settings == settings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_encodings_and_line_endings_are_read(encoding):
    assert (
        load_text(MINIMAL.replace("\n", "\r\n"), encoding=encoding).settings
        == load_text(MINIMAL).settings
    )


def test_node_names_that_look_like_booleans_or_numbers_stay_text():
    text = (
        "topology: {links: [{a: NO, b: 010}, {a: 010, b: 1.10}]}\nsources: NO\ndestinations: 1.10"
    )
    assert sofbed.plan(load_text(text)).problem.nodes == ("NO", "010", "1.10")


def test_a_repetition_that_does_not_exist_is_refused():
    with pytest.raises(sofbed.InputError, match="no repetition 0"):
        sofbed.plan(load_text(MINIMAL), repetition=0)


def test_the_seed_of_a_trial_repeats_its_random_loss():
    first, second = TrialMatrix(load_text(MINIMAL + "repetitions: 2"))
    [repeated] = TrialMatrix(load_text(MINIMAL + f"seed: {second.seed}"))
    assert spec_for(first) != spec_for(second) == spec_for(repeated)


def test_yaml_anchors_and_merges_are_expanded():
    text = MINIMAL.replace("- {a: s,", "- &first {a: s,").replace("{a: x,", "{<<: *first, a: x,")
    *_, merged_link = load_text(text).to_dict()["topology"]["links"]
    assert merged_link == {"a": "x", "b": "y", "cost": 1, "capacity": "5Mbps"}


def test_paths_are_relative_to_the_file(tmp_path):
    Path("study").mkdir()
    Path("study/clip.mp4").touch()
    experiment = load_text(MINIMAL + "video: {file: clip.mp4}", "study/lab.yaml")
    assert experiment.replace(seed=2).to_dict()["video"]["file"] == f"{tmp_path}/study/clip.mp4"


def test_planning_needs_only_the_length_of_the_chain():
    plan = sofbed.plan(load_text(MINIMAL + "chain: [firewall, cache]\nvms: all"))
    assert plan.cost == 3
    assert len(plan.to_dict()["vnfs"]) == 2


@pytest.mark.parametrize("name", deliveries.names())
def test_every_delivery_can_be_chosen(name):
    assert load_text(MINIMAL + f"delivery: {name}").settings.delivery_type is deliveries.get(name)


def test_algorithms_are_imported_once_for_each_time_limit():
    experiment = load_text(MINIMAL + "algorithms: [optimal]\ntime_limit: 1s")
    cache = AlgorithmsByTimeLimit()
    algorithms = cache.of(experiment)
    assert cache.of(experiment.replace(seed=2)) is algorithms
    assert cache.of(experiment.replace(time_limit="2s")) is not algorithms


EXAMPLES = sorted(file for file in ROOT.glob("examples/*.yaml") if file.name != "lab.yaml")


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.name)
def test_every_deployment_of_an_example_has_flow_entries(file):
    for trial in TrialMatrix(sofbed.load(file)):
        assert all(step.deployment.rules for step in trial.deployment_steps)
