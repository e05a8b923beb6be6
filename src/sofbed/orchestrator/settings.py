"""The keys of an experiment file. `docs/experiments.md` says what each means."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import PlainSerializer, model_validator

from sofbed.errors import suggestion
from sofbed.forest.planning import ALGORITHMS
from sofbed.orchestrator import values
from sofbed.orchestrator.values import (
    AS_RATE,
    AS_SHARE,
    AS_TIME,
    Bitrate,
    DrawableCost,
    DrawableRate,
    File,
    LinkRate,
    Many,
    Resolution,
    Section,
    Text,
)
from sofbed.topologies.builtin import BUILT_IN
from sofbed.vnfs.functions import PRESETS, Position


class LinkFigures(Section):
    cost: DrawableCost | None = None
    capacity: Annotated[float, values.rate(1e3, 1e13), AS_RATE] | None = None
    bandwidth: DrawableRate | None = None
    delay: Annotated[float, values.time(0, 5), AS_TIME] | None = None
    loss: Annotated[float, values.share(0, 0.5), AS_SHARE] | None = None
    queue: Annotated[float, values.time(0.001, 60), AS_TIME] | None = None


class _Ends(Section):
    a: Text
    b: Text


class LinkEntry(LinkFigures, _Ends):
    """The last base's keys come first, so a link is written with its ends in front."""


class Topology(Section):
    base: Annotated[str, values.one_of(*BUILT_IN)] | None = None
    defaults: LinkFigures | None = None
    links: Many[LinkEntry] = ()

    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in BUILT_IN:
            raise ValueError(f'no built-in network "{given}".{suggestion(given, BUILT_IN)}')
        return {"base": given} if isinstance(given, str) else given


class Drawn(Section):
    random: Annotated[int, values.whole(1)]


class Vm(Section):
    cost: DrawableCost = 0.0

    @classmethod
    def _expand(cls, given: Any) -> Any:
        return {} if given is None else given


class DrawnVms(Drawn, Vm):
    pass


def _shape_of_vms(given: object) -> Any:
    if not isinstance(given, Mapping):
        return str if given == "all" else Many[Text]
    # A node may be called "random"; then its value is a mapping.
    counts = "random" in given and not isinstance(given["random"], Mapping | None)
    return DrawnVms if counts else dict[Text, Vm]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value.model_dump(mode="json") if isinstance(value, Section) else value


Nodes = Annotated[
    tuple[str, ...] | Drawn,
    values.either(lambda given: Drawn if isinstance(given, Mapping) else Many[Text]),
    PlainSerializer(_plain),
]
Vms = Annotated[
    str | tuple[str, ...] | dict[str, Vm] | DrawnVms,
    values.either(_shape_of_vms),
    PlainSerializer(_plain),
]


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


class Settings(Section):
    topology: Topology
    sources: Nodes
    destinations: Nodes
    vms: Vms = ()
    chain: Many[ChainItem] = ()
    algorithms: Many[Annotated[str, values.one_of(*ALGORITHMS)]] = ("sofda",)
    delivery: Annotated[str, values.one_of("tcp", "rtp")] = "tcp"
    congestion_control: Annotated[str, values.one_of("cubic", "reno", "bbr")] | None = None
    video: Video = Video()
    player: Player = Player()
    events: Many[Event] = ()
    timeout: Annotated[float, values.time(1), AS_TIME] | None = None
    repetitions: Annotated[int, values.whole(1, 100_000)] = 1
    seed: Annotated[int, values.whole(0)] = 1
