"""The keys of an experiment file. `docs/experiments.md` says what each means."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from sofbed import field_types, units
from sofbed.field_types import (
    AS_TIME,
    Bitrate,
    Many,
    Resolution,
    Section,
    Text,
)
from sofbed.forest import algorithms
from sofbed.orchestrator.config.chain import Chain
from sofbed.orchestrator.config.events import Adapt, Adaptation, Domains, Event, LaterStream
from sofbed.orchestrator.config.roles import Destinations, Sources, Vms
from sofbed.orchestrator.config.sweep import Sweep
from sofbed.orchestrator.config.topology import Topology

DEFAULT_DURATION_S = 20.0  # the length of a video that has no file and no duration
parse_time_limit = units.bounded(units.parse_time, units.format_time, 0.001, 1e7)


def _algorithm(given: object, info: ValidationInfo) -> str:
    if callable(given):
        raise ValueError(
            "other processes must find it: put it in a file, and write file.py:function"
        )
    return algorithms.reference(field_types.scalar(given), info.context or Path())


def _file_or_url(given: object, info: ValidationInfo) -> Path | str:
    is_url = isinstance(given, str) and given.lower().startswith(("http://", "https://"))
    return field_types.scalar(given) if is_url else field_types.file(given, info)


class Video(Section):
    file: Annotated[Path | str, PlainValidator(_file_or_url), field_types.AS_TEXT] | None = None
    duration: Annotated[float, field_types.time(1), AS_TIME] | None = None
    bitrate: Bitrate = 2e6
    resolution: Resolution = (640, 360)
    # Any slower, and one missing frame would be a gap long enough to count as a stall.
    fps: Annotated[int, field_types.whole(10, 120)] = 30


class Player(Section):
    # Any smaller, and refilling it would be a gap too short to count as a stall.
    buffer: Annotated[float, field_types.time(0.3, 60), AS_TIME] = 1.0
    when_late: Annotated[str, field_types.one_of("wait", "flush")] | None = None


class BackgroundFlow(Section):
    """Background traffic."""

    path: Many[Text]
    protocol: Annotated[str, field_types.one_of("udp", "tcp")] = "udp"
    rate: Annotated[float, field_types.rate(1e4, 1e9), field_types.AS_RATE] | None = None
    start: Annotated[float, field_types.time(0), AS_TIME] = 0.0
    stop: Annotated[float, field_types.time(0), AS_TIME] | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.protocol == "udp" and not self.rate:
            raise ValueError("udp needs a rate")
        if self.stop is not None and self.stop <= self.start:
            raise field_types.error_at("stop", "must be after the start")
        return self


class Online(Section):
    requests: Annotated[int, field_types.whole(1, 100_000)]


class Settings(Section):
    topology: Topology
    sources: Sources
    destinations: Destinations
    vms: Vms = ()
    chain: Chain = ()
    algorithms: Many[Annotated[str, PlainValidator(_algorithm)]] = ("sofda",)
    time_limit: Annotated[float, field_types.parsed(parse_time_limit), AS_TIME] | None = None
    delivery: Annotated[str, field_types.one_of("tcp", "rtp")] = "tcp"
    congestion_control: Annotated[str, field_types.one_of("cubic", "reno", "bbr")] | None = None
    video: Video = Video()
    player: Player = Player()
    events: Many[Event] = ()
    streams: Many[LaterStream] | None = None
    adapt: Adapt | None = None
    domains: Domains | None = None
    background: Many[BackgroundFlow] = ()
    capture: Many[Many[Text]] = ()
    retries: Annotated[int, field_types.whole(0, 100)] = 2
    timeout: Annotated[float, field_types.time(1), AS_TIME] | None = None
    repetitions: Annotated[int, field_types.whole(1, 100_000)] = 1
    seed: Annotated[int, field_types.whole(0)] = 1
    sweep: Sweep | None = None
    online: Online | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as a file would hold them, with defaults and absolute paths."""
        return self.model_dump(mode="json", exclude_none=True)

    def for_stream(self, stream: LaterStream) -> Self:
        """Return a copy with the sources, destinations and chain that `stream` overrides."""
        overrides = {key: value for key, value in stream if key != "at" and value is not None}
        return self.model_copy(update=overrides)

    @property
    def adaptation(self) -> Adaptation | None:
        return Adaptation() if self.adapt is True else self.adapt or None

    @property
    def reshaped(self) -> frozenset[frozenset[str]]:
        """The links whose bandwidth an event sets."""
        links = (event.link for event in self.events if event.bandwidth is not None)
        return frozenset(frozenset(link or ()) for link in links)

    @property
    def tcp_congestion_control(self) -> str:
        return self.congestion_control or "cubic"

    @property
    def has_forest_events(self) -> bool:
        """Whether anything is to happen to the forests after the first is planned."""
        return bool(self.streams) or not all(event.is_fault for event in self.events)
