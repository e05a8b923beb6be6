"""The table of VNF kinds: what follows from it, and that one new file adds a kind."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sofbed
from sofbed.field_types import File
from sofbed.fileio import sha256_of
from sofbed.measurements.inputs import Input, with_portable_paths
from sofbed.media import vnf_kinds
from sofbed.media.format import VideoFormat
from sofbed.media.vnf_kinds import VNF_KINDS
from sofbed.media.vnf_kinds.base import VnfKind
from sofbed.orchestrator.config.chain import Step
from sofbed.orchestrator.pipeline import pipelines_of
from sofbed.orchestrator.trial_matrix import TrialMatrix
from tests.support import ROOT, SMALL_VIDEO, SOFBED, fork
from tests.video_files import create_media

# A kind that reads a file, has a shorthand, and checks its options.
CAPTION_KIND = """
from sofbed.errors import InputError
from sofbed.field_types import File
from sofbed.media.commands import between_stamps, ffmpeg_command
from sofbed.media.vnf_kinds.base import VnfKind


class Caption(VnfKind):
    display_name = "captioner"
    file_options = ("script",)
    error_option = "script"
    shorthand_option = "script"
    shorthands = ("string",)

    script: File

    def check(self):
        if not self.script.read_text():
            raise InputError("the script is empty")

    def build_command(self, input_format):
        def draw(video):
            return video.filter("drawtext", textfile=str(self.script), font="DejaVu Sans")

        return ffmpeg_command(input_format, between_stamps(draw, input_format))


KIND = Caption
"""
PREPARE_AND_PRINT_FILES = """
import json, sys
import sofbed
from sofbed.orchestrator.pipeline import pipelines_of, prepare
from sofbed.orchestrator.trial_matrix import TrialMatrix

experiment = sofbed.load(sys.argv[1])
[pipeline] = pipelines_of(experiment).values()
prepare(experiment, [pipeline], lambda line: None)
assert pipeline.reference_frames_path.stat().st_size > 0
print(json.dumps({
    "sent_to_vms": [path.name for path in pipeline.files],
    "inputs": sorted(file.path.name for file in TrialMatrix(experiment).inputs()),
}))
"""


@pytest.fixture
def run_with_new_kind(tmp_path):
    """Return a function that runs a command on a copy of sofbed that has one more file."""

    def run(file_name, source_code, command):
        package = tmp_path / "site/sofbed"
        if not package.exists():
            shutil.copytree(ROOT / "src/sofbed", package)
        (package / "media/vnf_kinds" / file_name).write_text(source_code)
        environment = os.environ | {"PYTHONPATH": str(package.parent)}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


def write_experiment(**settings):
    """Write an experiment outside the working directory, so that relative paths are tested."""
    path = Path("study/experiment.json")
    path.parent.mkdir(exist_ok=True)
    base = fork(video=SMALL_VIDEO | {"duration": "1s"}).to_dict()
    path.write_text(json.dumps(base | settings))
    return path


def test_the_example_in_the_packages_docstring_adds_a_kind(run_with_new_kind):
    [example] = re.findall(r"(?ms)^    from typing.*KIND = Blur$", vnf_kinds.__doc__)
    experiment = write_experiment(chain=[{"blur": {"sigma": 2}}])
    command = [*SOFBED, "run", experiment, "--dry-run"]
    dry_run = run_with_new_kind("blur.py", textwrap.dedent(example), command)
    assert "gblur=sigma=2" in dry_run.stdout, dry_run.stderr


def test_one_file_adds_a_kind_to_the_schema_sweeps_inputs_and_errors(run_with_new_kind):
    def run(*command):
        return run_with_new_kind("caption.py", CAPTION_KIND, command)

    experiment = write_experiment(
        chain=[{"caption": "first.txt"}],
        sweep=[{"chain.0.caption.script": ["second.txt"]}, {"chain.0.caption": ["third.txt"]}],
    )
    for name in ("first.txt", "second.txt", "third.txt"):
        (experiment.parent / name).write_text(name)

    schema = jsonschema.Draft7Validator(json.loads(run(*SOFBED, "schema").stdout))
    settings = json.loads(experiment.read_text())
    assert schema.is_valid(settings)
    assert not schema.is_valid(settings | {"chain": [{"caption": {"scrip": "first.txt"}}]})

    prepared = run(sys.executable, "-c", PREPARE_AND_PRINT_FILES, experiment)
    assert prepared.returncode == 0, prepared.stderr
    assert json.loads(prepared.stdout) == {
        "sent_to_vms": ["first.txt"],
        "inputs": ["first.txt", "second.txt", "third.txt"],
    }

    (experiment.parent / "empty.txt").touch()
    rejected = run(*SOFBED, "run", write_experiment(chain=[{"caption": "empty.txt"}]), "--dry-run")
    assert rejected.returncode == 2
    assert "chain[0].caption.script: the script is empty" in rejected.stderr


def test_a_module_that_defines_no_kind_is_named_in_the_error(run_with_new_kind):
    failed = run_with_new_kind("blur.py", "", [*SOFBED, "schema"])
    assert "blur.py must set KIND to a subclass of VnfKind" in failed.stderr


@pytest.mark.parametrize("key", VNF_KINDS)
def test_each_kind_names_only_options_that_it_has_and_is_documented(key):
    kind = VNF_KINDS[key]
    named_options = {*kind.file_options, *kind.command_options}
    named_options |= {kind.shorthand_option, kind.error_option} - {None}
    assert named_options <= kind.model_fields.keys()
    assert bool(kind.shorthand_option) == bool(kind.shorthands)
    assert kind.display_name
    assert f"| `{key}` |" in (ROOT / "docs/experiments.md").read_text()


CONVERSIONS = {
    "bitrate": st.integers(32, 9000).map(lambda kbps: f"{kbps}kbps"),
    "resolution": st.sampled_from(["128x72", "1280x720"]),
}
OPTIONS_BY_KIND = {
    "transcode": st.fixed_dictionaries({}, optional=CONVERSIONS),
    "watermark": st.fixed_dictionaries({}, optional={"text": st.sampled_from(["a", "b: c"])}),
    "filter": st.fixed_dictionaries({"graph": st.just("negate")}, optional=CONVERSIONS),
    "command": st.fixed_dictionaries({"run": st.just("cat -u")}, optional=CONVERSIONS),
}


@given(key=st.sampled_from(sorted(OPTIONS_BY_KIND)), data=st.data())
def test_a_step_keeps_its_kind_and_command_when_it_is_saved_and_read_again(key, data):
    step = Step.model_validate({key: data.draw(OPTIONS_BY_KIND[key])})
    reread = Step.model_validate(step.model_dump(mode="json", exclude_none=True))
    assert step.kind == key
    assert reread.kind == key

    input_format = VideoFormat(640, 360, fps=24, bitrate=2e6, audio=True)
    assert reread.options.build_command(input_format) == step.options.build_command(input_format)
    output_format = step.options.output_format(input_format)
    assert output_format.fps == input_format.fps
    assert output_format.audio


def test_a_sweep_that_replaces_the_chain_keeps_its_image_as_an_input_but_not_its_script():
    # Released results folders hold exactly these hashes, and resume only if they match.
    image = create_media("logo.png", "color=white:50x50", options=["-frames", "1"])
    Path("vnf.sh").write_text("exec cat")
    chain = [{"watermark": {"image": "logo.png"}}, {"command": "sh vnf.sh"}]
    experiment = fork(chain=chain, sweep={"chain": [["transcode"]]})
    assert [file.sha256 for file in TrialMatrix(experiment).inputs()] == [sha256_of(image)]


def test_saved_settings_name_the_copies_of_files_but_keep_a_text_that_looks_like_a_path():
    image = create_media("logo.png", "color=white:50x50", options=["-frames", "1"])
    path = str(image)
    experiment = fork(
        chain=[{"watermark": {"text": path}}, {"watermark": {"image": path}}],
        sweep=[{"chain.0.watermark.text": [path]}, {"chain.1": [{"command": ["cat", path]}]}],
    )
    image_input = Input.of(image)
    saved = with_portable_paths(experiment.to_dict(), [image_input])
    text_step, image_step = saved["chain"]
    assert text_step["watermark"]["text"] == path
    assert image_step["watermark"]["image"] == image_input.copy_path
    assert saved["sweep"] == [
        {"chain.0.watermark.text": [path]},
        {"chain.1": [{"command": ["cat", image_input.copy_path]}]},
    ]


def test_a_compiled_program_is_hashed_but_only_a_script_is_copied():
    script = Path("vnf.sh").absolute()
    script.write_text("exec cat")
    shell = Path(shutil.which("sh"))
    [pipeline] = pipelines_of(fork(chain=[{"command": [shell, script]}])).values()
    assert [file.sha256 for file in pipeline.inputs] == [sha256_of(shell), sha256_of(script)]
    assert pipeline.files == (script,)


def test_an_error_in_a_command_points_to_its_key():
    with pytest.raises(sofbed.InputError, match=r'^chain\[0\].command: no program "missing"'):
        pipelines_of(fork(chain=[{"command": "missing"}]))


@pytest.mark.parametrize(
    "call", ["sofbed.plan(experiment)", "sofbed.simulate(experiment, out='results', jobs=1)"]
)
def test_planning_does_not_import_the_code_that_prepares_video(call):
    path = write_experiment(chain=["watermark"])
    program = f"import sys, sofbed; experiment = sofbed.load('{path}'); {call}; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "sofbed.media.vnf_kinds.watermark" in modules
    assert not modules & {"ffmpeg", "sofbed.media.clip", "sofbed.media.decode"}


@pytest.mark.parametrize("annotation", [File, File | None])
def test_a_kind_must_list_its_file_options(annotation):
    with pytest.raises(TypeError, match='file_options must list the file "table"'):

        class ColourMap(VnfKind):
            table: annotation
