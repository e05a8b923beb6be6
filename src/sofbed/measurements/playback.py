"""The log of what one viewer's player displayed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple


class DisplayedFrame(NamedTuple):
    """A frame that the player put on the screen."""

    time_s: float
    number: int | None  # from its stamp; None if the stamp was unreadable


class NewFrame(NamedTuple):
    """A displayed frame with a higher number than any before it."""

    time_s: float
    number: int


class BufferingEvent(NamedTuple):
    """One of VLC's reports of how full its buffer is."""

    time_s: float
    percent: float


@dataclass
class PlaybackLog:
    """Everything that one player displayed. Times are seconds since the viewer's request."""

    frames: list[DisplayedFrame] = field(default_factory=list)
    buffering: list[BufferingEvent] = field(default_factory=list)
    watched_s: float = 0.0  # how much time the log covers
    ended: bool = False  # VLC has reached the end of the stream, or the viewer has left

    def __post_init__(self) -> None:
        # VLC redraws a frozen frame, so only new frames show that the video is moving.
        self.new_frames: list[NewFrame] = []
        for frame in self.frames:
            self._note_if_new(frame)

    def extend(
        self,
        now: float,
        frames: Iterable[tuple[float, int | None]],
        buffering: Iterable[tuple[float, float]] = (),
        ended: bool = False,
    ) -> None:
        """Add what the player displayed and reported between the end of the log and `now`."""
        self.buffering += [BufferingEvent(*event) for event in buffering]
        for time_s, number in frames:
            frame = DisplayedFrame(time_s, number)
            self.frames.append(frame)
            self._note_if_new(frame)
        # These come last, so that another thread never sees a time whose frames are missing.
        self.watched_s = now
        self.ended = ended

    @property
    def highest_frame(self) -> int:
        """The highest frame number so far, or -1 before the first intact frame."""
        return self.new_frames[-1].number if self.new_frames else -1

    @property
    def damaged_frames(self) -> int:
        """The number of displayed frames whose stamp was unreadable."""
        return sum(frame.number is None for frame in self.frames)

    def _note_if_new(self, frame: DisplayedFrame) -> None:
        if frame.number is not None and frame.number > self.highest_frame:
            self.new_frames.append(NewFrame(frame.time_s, frame.number))
