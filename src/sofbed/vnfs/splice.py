"""Moves a receiver from one feed of a stream to another, at a key frame. No I/O.

Feeds share a timeline but not always an encoder, so no other place will do.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from sofbed.vnfs.mpegts import PACKET, Chunk

_SILENCE_S = 0.3  # after which the old feed is not waited for


@dataclass
class Feed:
    waiting: deque[Chunk] = field(default_factory=deque)
    newest: float = math.inf  # the time stamp that it has reached, once it has spoken
    heard_s: float = -math.inf
    ended: bool = False


class Splicer:
    """`emit` gets each piece that passes, and None at the stream's end."""

    def __init__(self, emit: Callable[[Chunk | None], None]) -> None:
        self._emit = emit
        self.current: Feed | None = None
        self.pending: Feed | None = None
        self.position = -1
        self.gaps = 0  # splices at which the old feed had not got as far as the new
        self._patience_s, self._ready_s = 0.0, math.inf
        self._over = False
        self._counters: dict[int, int] = {}  # by packet id: the last one that passed
        self._shifts: dict[int, int] = {}

    def add(self, from_start: bool, patience_s: float = 0.0) -> Feed:
        """Once the new feed has a key frame, the old has `patience_s` to get there."""
        feed = Feed()
        if from_start:
            self.current = feed
        else:
            self.pending, self._patience_s, self._ready_s = feed, patience_s, math.inf
        return feed

    def take(self, feed: Feed, piece: Chunk | None, now: float) -> None:
        """None is the feed's orderly end."""
        if feed is not self.current and feed is not self.pending:
            return
        if piece:
            feed.waiting.append(piece)
            feed.newest, feed.heard_s = piece.at, now
        else:
            feed.ended = True
        if self.pending:
            self._approach(self.pending, self.current or Feed(ended=True), now)
        if self.current and not self.pending:
            self._pass(self.current, math.inf)
            if self.current.ended and not self._over:
                self._over = True
                self._emit(None)

    def silent_s(self, now: float) -> float:
        """For how long the current feed has had nothing to pass."""
        feed = self.current or Feed()
        return 0.0 if feed.waiting else now - feed.heard_s

    def abandon(self) -> None:
        """Give up the old feed, although the new has brought no key frame yet."""
        if self.pending and self.current:
            self.current, self.gaps = None, self.gaps + 1

    def _approach(self, new: Feed, old: Feed, now: float) -> None:
        while new.waiting and not (new.waiting[0].key and new.waiting[0].at > self.position):
            new.waiting.popleft()
        # The old may not overtake the new, or a new one that is always later could never take over.
        limit = new.waiting[0].at if new.waiting else math.inf if new.ended else new.newest + 1
        self._pass(old, limit)
        if not new.waiting and not new.ended:
            return
        self._ready_s = min(self._ready_s, now)
        whole = bool(old.waiting) or old.ended
        if whole or now - old.heard_s > _SILENCE_S or now - self._ready_s > self._patience_s:
            self.current, self.pending, self._shifts = new, None, {}
            self.gaps += not whole

    def _pass(self, feed: Feed, before: float) -> None:
        while feed.waiting and feed.waiting[0].at < before:
            piece = feed.waiting.popleft()
            self.position = piece.at
            if not self._over:
                self._emit(piece._replace(data=self._counted(piece.data)))

    def _counted(self, data: bytes) -> bytes:
        """With continuity counters that run on over a splice, and still show what a feed lost."""
        packets = bytearray(data)
        for at in range(0, len(packets), PACKET):
            identity, flags = (packets[at + 1] & 0x1F) << 8 | packets[at + 2], packets[at + 3]
            if identity not in self._shifts:
                last = self._counters.get(identity)
                self._shifts[identity] = 0 if last is None else last + (flags >> 4 & 1) - flags
            self._counters[identity] = counter = (flags + self._shifts[identity]) & 15
            packets[at + 3] = flags & 0xF0 | counter
        return bytes(packets)
