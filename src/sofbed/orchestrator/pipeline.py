"""The clip and the VNFs' commands that an experiment asks for."""

import shutil
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from sofbed.errors import InputError, ProgressCallback, suggestion
from sofbed.measurements.inputs import Input
from sofbed.media import commands, reference
from sofbed.media.clip import RUN_OUT_S, Clip, probe
from sofbed.media.commands import VnfCommand
from sofbed.media.download import fetched
from sofbed.media.format import VideoFormat
from sofbed.orchestrator.config.chain import Command, Filter, Step, Transcode, Watermark
from sofbed.orchestrator.config.settings import DEFAULT_DURATION_S
from sofbed.orchestrator.experiment import Experiment
from sofbed.orchestrator.scenarios.forest_events import ChainPaths, step_at, unresolved_events
from sofbed.vnfs.stamp import MAX_FRAMES

_DEFAULT_MARK = "sofbed"


@dataclass(frozen=True)
class Pipeline:
    clip: Clip
    functions: tuple[VnfCommand, ...] = ()
    inputs: tuple[Input, ...] = ()  # the user's files that go into the stream
    chain: ChainPaths = ()
    files: tuple[Path, ...] = ()  # those of them that its VNFs read

    def stream(self, stage: int) -> VideoFormat:
        return self.functions[stage - 1].result if stage else self.clip.stream

    @property
    def shown(self) -> VideoFormat:
        return self.stream(len(self.functions))

    @property
    def reference(self) -> Path:
        return reference.reference_path(self.clip, self.functions)


def pipelines_of(experiment: Experiment) -> dict[ChainPaths, Pipeline]:
    """For every chain that a stream ever has. The first is the experiment's own."""
    clip = _clip(experiment)
    chains = dict.fromkeys(
        cue.chain for cue in unresolved_events(experiment.settings) if cue.stream
    )
    return {chain: _pipeline(experiment, clip, chain) for chain in chains}


def _pipeline(experiment: Experiment, clip: Clip, chain: ChainPaths) -> Pipeline:
    stream, steps, inputs = clip.stream, [], []
    if clip.media:
        inputs.append(
            Input(str(experiment.settings.video.file), clip.media.sha256, clip.media.path)
        )
    for place in chain:
        if isinstance(step := step_at(experiment.settings, place), str):
            cause = f'no VNF "{step}" to run.{suggestion(step, Step.model_fields)}'
            raise experiment.origin.error(place, cause)
        try:
            function, files = _function(stream, step)
        except InputError as error:
            where = ("watermark", "image") if step.watermark else ("command",)
            raise experiment.origin.error([*place, *where], str(error)) from None
        inputs += files
        steps.append(function._replace(files=tuple(file.sha256 for file in files)))
        stream = function.result
    read = tuple(own.path for own in inputs[bool(clip.media) :] if own.path)
    return Pipeline(clip, tuple(steps), tuple(inputs), chain, read)


def prepare(experiment: Experiment, pipelines: Collection[Pipeline], say: ProgressCallback) -> None:
    """Encode the clip and rehearse the chains, unless the cache has them."""
    if new := [pipeline for pipeline in pipelines if not pipeline.reference.exists()]:
        say(f"Preparing {new[0].clip.seconds:g} s of video. Later runs will reuse it.")
    for pipeline in pipelines:
        _prepare(experiment, pipeline)


def _prepare(experiment: Experiment, pipeline: Pipeline) -> None:
    clip = pipeline.clip
    try:
        clip.prepare()
        reference.rehearse(clip, pipeline.functions)
        if experiment.settings.adaptation or not all(
            e.is_fault for e in experiment.settings.events
        ):
            reference.require_timeline(clip, pipeline.functions)
    except reference.ChainError as error:
        cause = f"VNF {error.index + 1}, the {pipeline.functions[error.index].name}: {error}"
        raise experiment.origin.error(pipeline.chain[error.index], cause) from None
    except InputError as error:
        raise experiment.origin.error(["video"], str(error)) from None


def _clip(experiment: Experiment) -> Clip:
    video, error_at = experiment.settings.video, experiment.origin.error
    try:
        file = fetched(video.file) if isinstance(video.file, str) else video.file
        media = probe(file) if file else None
    except InputError as error:
        raise error_at(["video", "file"], str(error)) from None
    seconds = video.duration or (media.seconds if media else DEFAULT_DURATION_S)
    if not seconds or seconds < 1:
        raise error_at(["video", "file"], "its length is unknown or under 1 s. Give a duration")
    run_out = RUN_OUT_S
    if experiment.settings.delivery == "rtp":
        # A group's stream has no end to tell VLC of, so it plays only what it can buffer beyond.
        run_out += experiment.settings.player.buffer + 1
    if seconds > (longest := int(MAX_FRAMES / video.fps - run_out - 1)):
        raise error_at(["video", "duration"], f"at most {longest} s of frames can be numbered")
    stream = VideoFormat(
        *video.resolution, video.fps, video.bitrate, audio=bool(media and media.audio)
    )
    return Clip(stream, round(seconds * video.fps), media, run_out)


def _function(given: VideoFormat, step: Step) -> tuple[VnfCommand, list[Input]]:
    if own := step.transcode:
        result = _result(given, own)
        return VnfCommand("transcoder", tuple(commands.transcoder(result, own.preset)), result), []
    if step.watermark:
        return _watermarker(given, step.watermark)
    if step.filter:
        result = _result(given, step.filter)
        command = commands.filtered(step.filter.graph, given, result, step.filter.between_stamps)
        return VnfCommand("filter", tuple(command), result, users=True), []
    assert step.command
    words = step.command.run
    if not shutil.which(words[0]):
        raise InputError(f'no program "{words[0]}" that can be run')
    files = [Path(word) for word in words if word.startswith("/") and Path(word).is_file()]
    inputs = [
        Input.of(file)._replace(path=None if _is_binary_program(file) else file) for file in files
    ]
    return VnfCommand("command", words, _result(given, step.command), users=True), inputs


def _result(given: VideoFormat, options: Transcode | Filter | Command) -> VideoFormat:
    width, height = options.resolution or (given.width, given.height)
    return replace(given, width=width, height=height, bitrate=options.bitrate or given.bitrate)


def _watermarker(given: VideoFormat, options: Watermark) -> tuple[VnfCommand, list[Input]]:
    if options.image:
        commands.require_still(options.image)
    mark = options.image or options.text or _DEFAULT_MARK
    command = commands.watermarker(given, mark, options.position, options.size, options.opacity)
    inputs = [Input.of(options.image)] if options.image else []
    return VnfCommand("watermarker", tuple(command), given), inputs


def _is_binary_program(path: Path) -> bool:
    """A copy of one would not run without the rest of its installation."""
    with path.open("rb") as file:
        return file.read(4) == b"\x7fELF"
