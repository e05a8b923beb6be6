"""Who watches what, from when to when, and each one's player."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sofbed.measurements.files import safe_file_name
from sofbed.media.samples import sampled_frames
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.deployment.model import Process
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.scenarios.forest_events import (
    ChainPaths,
    ForestEvent,
    InfeasibleEventError,
    StreamArrival,
    ViewerJoin,
    ViewerLeave,
    VnfDeletion,
    VnfInsertion,
)

_FIRST_PORT = 8000  # on loopback
_STARTING_S = 0.5  # beyond the buffer. A joiner waits as long again for a key frame
_LEAST_VIDEO_S, _ROUNDING = 1.0, 1e-9
_SETTLING_S = 1.5  # from a change of the chain until it is sure to show


@dataclass(frozen=True)
class ViewerSession:
    """A node that leaves and joins again has two."""

    name: str  # of its files
    begins: ForestEvent  # its stream's arrival, or its join
    ends: ForestEvent | None
    pipeline: Pipeline  # when it begins
    changes: dict[float, Pipeline]  # of the chain, while it watches
    process: Process

    @property
    def node(self) -> str:
        return self.process.node

    @property
    def stream(self) -> int:
        return self.process.stream


def audience(
    settings: Settings, cues: Sequence[ForestEvent], pipelines: Mapping[ChainPaths, Pipeline]
) -> tuple[ViewerSession, ...]:
    viewings: list[ViewerSession] = []
    arrivals, visits = (
        {cue.stream: cue.at for cue in cues if isinstance(cue, StreamArrival)},
        Counter[str](),
    )
    rate = max(pipeline.output_format.transport_rate for pipeline in pipelines.values())
    for index, cue in enumerate(cues):
        if not isinstance(cue, StreamArrival | ViewerJoin):
            continue
        for node in cue.roles.destinations if isinstance(cue, StreamArrival) else [cue.node]:
            later = [own for own in cues[index + 1 :] if own.stream == cue.stream]
            ends = next(
                (own for own in later if isinstance(own, ViewerLeave) and own.node == node), None
            )
            meanwhile = later[: later.index(ends)] if ends else later
            changes = {
                c.at: pipelines[c.chain]
                for c in meanwhile
                if isinstance(c, VnfInsertion | VnfDeletion)
            }
            pipeline, arrival = pipelines[cue.chain], arrivals[cue.stream]
            _require_time(cue, ends, node, arrival + pipeline.clip.seconds, settings.player.buffer)
            until = ends.at - settings.player.buffer if ends else arrival + pipeline.clip.seconds
            marks = _marks([at - arrival for at in (cue.at, *changes, until)], pipeline)
            via = f"{settings.delivery}://127.0.0.1:{_FIRST_PORT + 2 * len(viewings)}"
            options = "--via", via, "--rate", f"{rate:.0f}", *_options(settings, pipeline, marks)
            visits[node] += 1
            name = safe_file_name(node) + f"+{visits[node]}" * (visits[node] > 1)
            process = Process("viewer", "viewer", node, options, cue.stream, len(viewings))
            viewings.append(ViewerSession(name, cue, ends, pipeline, changes, process))
    return tuple(viewings)


def _require_time(
    begins: ForestEvent, ends: ForestEvent | None, node: str, end: float, buffer: float
) -> None:
    """A viewer with no time for a picture would count as one that the network has failed."""
    if isinstance(begins, ViewerJoin) and end - begins.at < _LEAST_VIDEO_S - _ROUNDING:
        cause = (
            f'"{node}" must join at least {_LEAST_VIDEO_S:g} s before the video ends, at {end:g} s'
        )
        raise InfeasibleEventError(begins.key_path, cause)
    least = buffer + _STARTING_S * (2 if isinstance(begins, ViewerJoin) else 1)
    if ends and ends.at - begins.at < least - _ROUNDING:
        cause = f'"{node}" would leave before its player can start. Let it stay {least:g} s or more'
        raise InfeasibleEventError(ends.key_path, cause)


def _marks(times: list[float], pipeline: Pipeline) -> list[int]:
    """The frame in the middle of each span."""
    spans = [(min(a + _SETTLING_S * bool(n), b), b) for n, (a, b) in enumerate(pairwise(times))]
    return [int(round((a + b) * pipeline.clip.video_format.fps) // 2) for a, b in spans]


def _options(settings: Settings, pipeline: Pipeline, marks: list[int]) -> tuple[str, ...]:
    stream, player = pipeline.output_format, settings.player
    samples = sampled_frames(pipeline.clip.frames, stream)
    waits = player.when_late == "wait" if player.when_late else settings.delivery == "tcp"
    return (
        *("--size", f"{stream.width}x{stream.height}"),
        *("--buffer", f"{player.buffer:g}"),
        *(f"--snapshot-frame={mark}" for mark in marks),
        *("--samples", f"{samples.start}:{samples.stop}:{samples.step}"),
        *["--keep-pictures"] * waits,
    )
