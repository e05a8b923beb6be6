"""Switches a receiver from one input of a stream to another, at a keyframe. There is no I/O here.

Two inputs have the same PTS for the same frame, but may come from different encoders. A decoder
can therefore change between them only at a keyframe.
"""

import math
from collections import deque
from collections.abc import Callable

from sofbed.vnfs.mpegts import NO_PTS, Chunk, ContinuityCounters

_MAX_SILENCE_S = 0.3  # an old input that has been silent for longer is not waited for


class SplicerInput:
    """The state of one subscription to the stream."""

    def __init__(self) -> None:
        self.queue: deque[Chunk] = deque()  # received, but not yet output
        self.latest_pts: int | None = None
        self.last_arrival_s = -math.inf
        self.ended = False


class Splicer:
    """Merges a current input and the pending input that will replace it into one stream.

    If the current input reaches the pending input's keyframe in time, every frame is output
    exactly once, whichever input is ahead. Otherwise the frames between them are missing, and
    `gaps` counts that.
    """

    def __init__(self, output: Callable[[Chunk | None], None]) -> None:
        """`output` is called with each chunk of the merged stream, and with None at its end."""
        self._output = output
        self.current: SplicerInput | None = None
        self.pending: SplicerInput | None = None
        self.output_pts = NO_PTS  # of the latest chunk that was output
        self.gaps = 0
        self._timeout_s = 0.0
        self._pending_ready_s = math.inf  # when the pending input first had a usable keyframe
        self._output_ended = False
        self._counters = ContinuityCounters()

    def add_first_input(self) -> SplicerInput:
        """Add an input that is output from its very first chunk."""
        self.current = SplicerInput()
        return self.current

    def add_pending_input(self, timeout_s: float) -> SplicerInput:
        """Add an input that takes over at a keyframe.

        Once it has that keyframe, the current input has `timeout_s` to reach the same frame.
        """
        self.pending = SplicerInput()
        self._timeout_s = timeout_s
        self._pending_ready_s = math.inf
        return self.pending

    def uses(self, splicer_input: SplicerInput) -> bool:
        """Return whether an input is the current or the pending one."""
        return splicer_input is self.current or splicer_input is self.pending

    def receive(self, splicer_input: SplicerInput, chunk: Chunk | None, now: float) -> None:
        """Take an input's next chunk, or None for its orderly end, and output what is ready."""
        if not self.uses(splicer_input):
            return
        if chunk:
            splicer_input.queue.append(chunk)
            splicer_input.latest_pts = chunk.pts
            splicer_input.last_arrival_s = now
        else:
            splicer_input.ended = True
        if self.pending:
            self._try_to_switch(self.pending, now)
        if self.current and not self.pending:
            self._output_queued(self.current, before_pts=math.inf)
            if self.current.ended and not self._output_ended:
                self._output_ended = True
                self._output(None)

    def silent_s(self, now: float) -> float:
        """Return for how long the current input has had nothing to output."""
        current = self.current
        if current is None:
            return math.inf
        return 0.0 if current.queue else now - current.last_arrival_s

    def drop_old_input(self) -> None:
        """Give up the current input, although the pending one has no keyframe yet."""
        if self.pending and self.current:
            self.current = None
            self.gaps += 1

    def drop_all_inputs(self) -> None:
        """Ignore whatever the current and the pending input bring from now on."""
        self.current = None
        self.pending = None

    def _try_to_switch(self, new: SplicerInput, now: float) -> None:
        """Output the old input up to the new one's keyframe, and switch if the wait is over."""
        while new.queue and not (new.queue[0].key and new.queue[0].pts > self.output_pts):
            new.queue.popleft()
        old = self.current
        if old:
            self._output_queued(old, before_pts=_earliest_switch_pts(new))
        if not new.queue and not new.ended:
            return
        self._pending_ready_s = min(self._pending_ready_s, now)
        old_is_incomplete = old is not None and not old.queue and not old.ended
        if old_is_incomplete:
            old_is_silent = self.silent_s(now) > _MAX_SILENCE_S
            timed_out = now - self._pending_ready_s > self._timeout_s
            if not old_is_silent and not timed_out:
                return
            self.gaps += 1
        self.current = new
        self.pending = None
        self._counters.change_input()

    def _output_queued(self, splicer_input: SplicerInput, before_pts: float) -> None:
        queue = splicer_input.queue
        while queue and queue[0].pts < before_pts:
            chunk = queue.popleft()
            self.output_pts = chunk.pts
            if not self._output_ended:
                self._output(Chunk(chunk.pts, chunk.key, self._counters.renumber(chunk.data)))


def _earliest_switch_pts(new: SplicerInput) -> float:
    """Return the PTS before which the old input may be output.

    The old input must not overtake the new one. If it could, a new input that is always a little
    later would never take over.
    """
    if new.queue:
        return new.queue[0].pts
    if new.ended or new.latest_pts is None:
        return math.inf
    return new.latest_pts + 1
