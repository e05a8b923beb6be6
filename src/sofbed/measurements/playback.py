"""What one viewer's screen showed. Times are seconds since its request, on its own clock."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class PlaybackLog:
    frames: list[tuple[float, int | None]] = field(default_factory=list)  # None: a damaged stamp
    buffering: list[tuple[float, float]] = field(default_factory=list)  # VLC's events, in percent
    now: float = 0.0  # how long it has been watched
    ended: bool = False  # VLC has reached the end of the stream
    # The intact frames that were further on than any before. VLC redraws a frozen picture.
    newest: list[tuple[float, int]] = field(default_factory=list)

    def extend(
        self,
        now: float,
        frames: Iterable[tuple[float, int | None]],
        buffering: Iterable[tuple[float, float]] = (),
        ended: bool = False,
    ) -> None:
        self.now, self.ended = now, ended
        self.buffering += buffering
        for time, number in frames:
            self.frames.append((time, number))
            if number is not None and (not self.newest or number > self.newest[-1][1]):
                self.newest.append((time, number))

    @property
    def reached(self) -> int:
        """The highest frame number so far, or -1."""
        return self.newest[-1][1] if self.newest else -1

    @property
    def damaged(self) -> int:
        return sum(number is None for _, number in self.frames)
