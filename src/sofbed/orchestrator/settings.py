"""The keys of an experiment file. `docs/experiments.md` says what each means."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from sofbed import units
from sofbed.forest import algorithms
from sofbed.orchestrator import values
from sofbed.orchestrator.role_settings import Destinations, Sources, Vms
from sofbed.orchestrator.sweep import Sweep
from sofbed.orchestrator.topology_settings import Topology
from sofbed.orchestrator.values import (
    AS_SHARE,
    AS_TIME,
    Bitrate,
    File,
    LinkRate,
    Many,
    Resolution,
    Section,
    Text,
)
from sofbed.vnfs.functions import PRESETS, Position

LONGEST_CHAIN = 50
parse_time_limit = units.bounded(units.parse_time, units.format_time, 0.001, 1e7)


class Transcode(Section):
    bitrate: Bitrate | None = None
    resolution: Resolution | None = None
    preset: Annotated[str, values.one_of(*PRESETS)] = "ultrafast"


class Watermark(Section):
    text: Text | None = None
    image: File | None = None
    position: Annotated[Position, values.one_of(*get_args(Position))] = "bottom-right"
    size: Annotated[float, values.share(0.02, 0.8), AS_SHARE] = 0.12
    opacity: Annotated[float, values.share(0, 1), AS_SHARE] = 0.9

    @model_validator(mode="after")
    def _one_mark(self) -> Self:
        if self.text and self.image:
            raise ValueError("give a text or an image, not both")
        return self


class Step(Section):
    """A VNF that can run, with its options."""

    transcode: Transcode | None = None
    watermark: Watermark | None = None

    @classmethod
    def _expand(cls, given: Any) -> Any:
        given = {given: None} if isinstance(given, str) else given
        if not isinstance(given, Mapping) or len(given) != 1:
            raise ValueError("write one VNF for each item, like {transcode: {bitrate: 1Mbps}}")
        return {name: {} if options is None else options for name, options in given.items()}


def _shape_of_step(given: object) -> Any:
    # Any other name holds a place in the chain, which is all that planning needs.
    return Text if isinstance(given, str) and given not in Step.model_fields else Step


ChainItem = Annotated[
    Step | str,
    values.either(_shape_of_step),
    PlainSerializer(
        lambda item: item.model_dump(exclude_none=True) if isinstance(item, Step) else item
    ),
]


def _by_length(given: object) -> object:
    if not isinstance(given, str | int | float) or not str(given).lstrip("+-")[:1].isdigit():
        return given
    if not str(given).isdecimal() or int(given) > LONGEST_CHAIN:
        raise ValueError(f'"{given}" is not a length from 0 to {LONGEST_CHAIN}')
    return [f"f{number}" for number in range(1, int(given) + 1)]


def _algorithm(given: object, info: ValidationInfo) -> str:
    return algorithms.reference(values.scalar(given), info.context or Path())


class Video(Section):
    file: File | None = None
    duration: Annotated[float, values.time(1), AS_TIME] | None = None
    bitrate: Bitrate = 2e6
    resolution: Resolution = (640, 360)
    # Any slower, and one missing frame would be a gap long enough to count as a stall.
    fps: Annotated[int, values.whole(10, 120)] = 30


class Player(Section):
    # Any smaller, and refilling it would be a gap too short to count as a stall.
    buffer: Annotated[float, values.time(0.3, 60), AS_TIME] = 1.0
    when_late: Annotated[str, values.one_of("wait", "flush")] | None = None


class Event(Section):
    at: Annotated[float, values.time(0), AS_TIME]
    link: Many[Text]
    bandwidth: LinkRate


class Online(Section):
    requests: Annotated[int, values.whole(1, 100_000)]


class Settings(Section):
    topology: Topology
    sources: Sources
    destinations: Destinations
    vms: Vms = ()
    chain: Annotated[Many[ChainItem], BeforeValidator(_by_length)] = ()
    algorithms: Many[Annotated[str, PlainValidator(_algorithm)]] = ("sofda",)
    time_limit: Annotated[float, values.parsed(parse_time_limit), AS_TIME] | None = None
    delivery: Annotated[str, values.one_of("tcp", "rtp")] = "tcp"
    congestion_control: Annotated[str, values.one_of("cubic", "reno", "bbr")] | None = None
    video: Video = Video()
    player: Player = Player()
    events: Many[Event] = ()
    timeout: Annotated[float, values.time(1), AS_TIME] | None = None
    repetitions: Annotated[int, values.whole(1, 100_000)] = 1
    seed: Annotated[int, values.whole(0)] = 1
    sweep: Sweep | None = None
    online: Online | None = None
