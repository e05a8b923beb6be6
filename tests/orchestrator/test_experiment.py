import json
from pathlib import Path

import pytest
import yaml

import sofbed
from sofbed.orchestrator.deployment.timeline import as_scripted, blueprint_of
from sofbed.orchestrator.trial_matrix import trials_of
from tests.support import ROOT

LAB = """\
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


def loaded(text, name="lab.yaml", encoding="utf-8"):
    Path(name).write_text(text, encoding=encoding)
    return sofbed.load(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAB + "sede: 2", 'lab.yaml:8: sede: unknown key "sede". Did you mean "seed"?'),
        (LAB.replace("[d]", "[Chicgo]"), '7: destinations: no node "Chicgo" in the topology. Did'),
        (LAB.replace("[d]", "[y]"), 'lab.yaml:7: destinations: "y" is unreachable'),
        (LAB.replace("[d]", "[d, d]"), '"d" is listed twice'),
        (LAB.replace("[d]", "[]"), "destinations: needs at least one"),
        (LAB.replace("[d]", "{random: 9}"), "cannot choose 9 at random"),
        (LAB.replace("sources: [s]\n", ""), "sources: this key is required"),
        (LAB.replace("cost: 2", "cost: -2"), ':4: topology.links[1].cost: "-2" must be at least 0'),
        (LAB.replace("cost: 2", "cost: .nan"), "not a finite number"),
        (LAB.replace("cost: 2", "bandwidth: 2"), '"2" needs a unit'),
        (LAB.replace("cost: 2", "bandwidth: 0"), "links with bandwidth 0 do not count"),
        (LAB.replace("cost: 2", "cost: {min: 2, max: 1}"), "min is above max"),
        (LAB.replace("cost: 1", "bandwidth: 6Mbps"), ":3: topology.links[0].bandwidth: more than"),
        (LAB.replace("a: x, b: y", "a: d, b: Chicago"), "linked twice"),
        (LAB.replace("a: x, b: y", "a: x, b: x"), 'connects "x" to itself'),
        (LAB + "chain: [transcode, watermark]\nvms: [s, x]", "lab.yaml:9: vms: too few VMs"),
        (LAB + "chain: [transcoder]\nvms: all", 'no VNF "transcoder" to run. Did you mean'),
        (
            LAB + "chain: [{transcode: {rate: 1Mbps}}]",
            'chain[0].transcode.rate: unknown key "rate"',
        ),
        (LAB + "chain: [{watermark: {image: lab.yaml}}]\nvms: all", "chain[0].watermark.image: "),
        (LAB + "vms: {q: {cost: 1}}", 'no node "q"'),
        (LAB + "video: {file: gone.mp4}", "lab.yaml:8: video.file: no file "),
        (LAB + "video: {file: lab.yaml}", "video.file: FFmpeg cannot read"),
        (LAB + "video: {resolution: 641x360}", "must be even"),
        (LAB + "algorithms: [sofd]", 'Did you mean "sofda"?'),
        (LAB + "delivery: rtp\ncongestion_control: reno", "only to a delivery over TCP"),
        (LAB + "events: [{at: 1s, link: [s, d], bandwidth: 0}]", 'no link between "s" and "d"'),
        (LAB + "video: {file: ~nobody-at-all/x.mp4}", "no file "),
        (LAB.replace("cost: 2", "queue: 1s"), "queue: needs a bandwidth"),
        (LAB + "vms: {s: {cost: 1, capacity: 5Mbps}}", "not both"),
        (LAB + "vms: {s: {load: 5%}}", "vms.s.load: needs a capacity"),
        (LAB + "vms: {s: {slots: 0}}", "must be at least 1"),
        (LAB + "vms: {random: 2, attached: 2}", "give one of"),
        (LAB + "vms: {random: 6}", "cannot choose 6 at random: only 5 nodes exist"),
        (LAB + "chain: 2.5", "is not a length"),
        (LAB.replace("[s]", "{z: {cost: 1}}"), 'sources.z: no node "z"'),
        (LAB.replace("  links:", "  data_centres: [z]\n  links:"), 'data_centres: no node "z"'),
        (LAB + "sweep: {timeout: [1min, 5s]}", "8: sweep[0].timeout: with timeout = 5s: timeout"),
        (LAB + "background: [{path: [s, d], rate: 1Mbps}]", 'no link between "s" and "d"'),
        (LAB + "background: [{path: [x, y]}]", "udp needs a rate"),
        (LAB + "background: [{path: [x, y], protocol: tcp}]", "no link on its path has a limit"),
        (LAB + "capture: [[s]]", "two ends"),
        (LAB + "chain: [{command: no-such-program}]\nvms: all", 'no program "no-such-program"'),
        (LAB.replace("cost: 2", "trace: lab.yaml"), "expected Mahimahi"),
        (LAB + "domains: [[s, d], [x, y]]", 'lab.yaml:8: domains: "Chicago" is in no domain'),
        (LAB + "domains: {a: [s, d], b: [d]}", 'domains.b: "d" is in domain "a" already'),
        (LAB + "domains: 6", "cannot make 6 domains: there are only 5 nodes"),
        (LAB + "streams: [{at: 1s, destinations: [y]}]", "8: streams: with sofda in repetition 1"),
        (LAB + "timeout: 5s", "longer than the video"),
        (LAB + "seed: 1\nseed: 2", 'lab.yaml:9: the key "seed" is given twice'),
        (LAB + "seed: [1", "lab.yaml:9: "),
        ("topology: testbed15\nsources: a\ndestinations: b", 'Did you mean "testbed14"?'),
        ("", "it is empty"),
        ("# to do", "expected keys and their values"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(sofbed.InputError) as raised:
        list(trials_of(loaded(text)))
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_every_key_survives_being_written_and_read():
    settings = loaded(EVERY_KEY).settings
    written = loaded(EVERY_KEY).to_dict()
    assert written.keys() == type(settings).model_fields.keys() - {"online"}  # not with streams
    assert sofbed.Experiment(**written).settings == settings
    assert loaded(json.dumps(written), "lab.json").settings == settings
    assert loaded(yaml.safe_dump(written)).settings == settings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows(encoding):
    assert loaded(LAB.replace("\n", "\r\n"), encoding=encoding).settings == loaded(LAB).settings


def test_names_that_yaml_would_take_for_other_things():
    text = (
        "topology: {links: [{a: NO, b: 010}, {a: 010, b: 1.10}]}\nsources: NO\ndestinations: 1.10"
    )
    assert sofbed.plan(loaded(text)).problem.nodes == ("NO", "010", "1.10")


def test_a_repetition_that_does_not_exist():
    with pytest.raises(sofbed.InputError, match="no repetition 0"):
        sofbed.plan(loaded(LAB), repetition=0)


def test_a_trials_own_file_has_its_losses():
    first, second = trials_of(loaded(LAB + "repetitions: 2"))
    [again] = trials_of(loaded(LAB + f"seed: {second.seed}"))
    assert blueprint_of(first) != blueprint_of(second) == blueprint_of(again)


def test_anchors_and_merges():
    text = LAB.replace("- {a: s,", "- &first {a: s,").replace("{a: x,", "{<<: *first, a: x,")
    assert loaded(text).to_dict()["topology"]["links"][2] == {
        "a": "x", "b": "y", "cost": 1, "capacity": "5Mbps"
    }  # fmt: skip


def test_paths_are_relative_to_the_file(tmp_path):
    Path("study").mkdir()
    Path("study/clip.mp4").touch()
    experiment = loaded(LAB + "video: {file: clip.mp4}", "study/lab.yaml")
    assert experiment.replace(seed=2).to_dict()["video"]["file"] == f"{tmp_path}/study/clip.mp4"


def test_planning_needs_only_the_length_of_the_chain():
    plan = sofbed.plan(loaded(LAB + "chain: [firewall, cache]\nvms: all"))
    assert (plan.cost, len(plan.to_dict()["vnfs"])) == (3, 2)


EXAMPLES = sorted(own for own in ROOT.glob("examples/*.yaml") if own.name != "lab.yaml")


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.name)
def test_examples_deploy(file):
    for trial in trials_of(sofbed.load(file)):
        assert all(deployment.rules for _, deployment in as_scripted(trial))
