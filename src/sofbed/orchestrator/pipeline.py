"""What an experiment streams: the clip, and the command and output of each VNF."""

from dataclasses import dataclass, replace

from sofbed.errors import InputError, suggestion
from sofbed.orchestrator.experiment import Experiment
from sofbed.orchestrator.settings import Step, Transcode, Watermark
from sofbed.vnfs import functions
from sofbed.vnfs.clip import RUN_OUT_S, Clip, probe
from sofbed.vnfs.stamp import MAX_FRAMES
from sofbed.vnfs.stream import Stream

_GENERATED_S = 20.0
_DEFAULT_MARK = "sofbed"


@dataclass(frozen=True)
class Function:
    name: str
    command: tuple[str, ...]
    result: Stream


@dataclass(frozen=True)
class Pipeline:
    clip: Clip
    functions: tuple[Function, ...] = ()
    fingerprints: tuple[str, ...] = ()  # the SHA-256 of each user's file that goes into the stream

    def stream(self, stage: int) -> Stream:
        return self.functions[stage - 1].result if stage else self.clip.stream


def pipeline_of(experiment: Experiment) -> Pipeline:
    clip = _clip(experiment)
    stream, steps = clip.stream, []
    files = [clip.media] if clip.media else []
    for index, step in enumerate(experiment.settings.chain):
        if isinstance(step, str):
            cause = f'no VNF "{step}" to run.{suggestion(step, Step.model_fields)}'
            raise experiment.origin.error(["chain", index], cause)
        if step.transcode:
            steps.append(_transcoder(stream, step.transcode))
        elif step.watermark:
            if step.watermark.image:
                try:
                    files.append(probe(step.watermark.image))
                    functions.require_still(files[-1])
                except InputError as error:
                    place = "chain", index, "watermark", "image"
                    raise experiment.origin.error(place, str(error)) from None
            steps.append(_watermarker(stream, step.watermark))
        stream = steps[-1].result
    return Pipeline(clip, tuple(steps), tuple(file.sha256 for file in files))


def _clip(experiment: Experiment) -> Clip:
    video, error_at = experiment.settings.video, experiment.origin.error
    try:
        media = probe(video.file) if video.file else None
    except InputError as error:
        raise error_at(["video", "file"], str(error)) from None
    seconds = video.duration or (media.seconds if media else _GENERATED_S)
    if not seconds or seconds < 1:
        raise error_at(["video", "file"], "its length is unknown or under 1 s. Give a duration")
    run_out = RUN_OUT_S
    if experiment.settings.delivery == "rtp":
        # A group's stream has no end to tell VLC of, so it plays only what it can buffer beyond.
        run_out += experiment.settings.player.buffer + 1
    if seconds > (longest := int(MAX_FRAMES / video.fps - run_out - 1)):
        raise error_at(["video", "duration"], f"at most {longest} s of frames can be numbered")
    stream = Stream(*video.resolution, video.fps, video.bitrate, sound=bool(media and media.sound))
    return Clip(stream, round(seconds * video.fps), media, run_out)


def _transcoder(given: Stream, options: Transcode) -> Function:
    width, height = options.resolution or (given.width, given.height)
    result = replace(given, width=width, height=height, bitrate=options.bitrate or given.bitrate)
    return Function("transcoder", tuple(functions.transcoder(result, options.preset)), result)


def _watermarker(given: Stream, options: Watermark) -> Function:
    mark = options.image or options.text or _DEFAULT_MARK
    command = functions.watermarker(given, mark, options.position, options.size, options.opacity)
    return Function("watermarker", tuple(command), given)
