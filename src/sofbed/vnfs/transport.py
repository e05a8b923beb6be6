"""The roles that take a stream in and send one on, in either delivery.

A feed is like rtp://239.1.0.2:10004, or tcp://10.1.0.3:10002?from=10008 with our own port.
"""

import argparse
import threading
import time

from sofbed.vnfs import agent, deliveries, supervision
from sofbed.vnfs.mpegts import Chunk, FrameSplitter
from sofbed.vnfs.splice import Splicer, SplicerInput


class Receiving(agent.Role):
    def __init__(self) -> None:
        self._splicer, self._splicing = Splicer(self.received), threading.Lock()
        self._receivers: list[tuple[SplicerInput, deliveries.Receiver]] = []

    def received(self, piece: Chunk | None) -> None:
        """Must not block. None is the stream's end."""
        raise NotImplementedError

    def feed(self, url: str, since: int | str, patience_s: float = 0.0) -> None:
        """An order: take the stream from here, and say `switched` once that is the only feed.

        `since` is `start`, or a time stamp to go on from.
        """
        after_pts = None if since == "start" else int(since)
        receiver = deliveries.for_url(url).open_receiver(url, after_pts)
        with self._splicing:
            feed = (
                self._splicer.add_first_input()
                if after_pts is None
                else self._splicer.add_pending_input(patience_s)
            )
            self._receivers.append((feed, receiver))
        supervision.run_in_background(self._read, feed, receiver)

    def abandon(self) -> None:
        """An order: drop the old feed now."""
        with self._splicing:
            self._splicer.drop_old_input()
            self._close_unused()

    def status(self) -> dict[str, object]:
        silent_s = self._splicer.silent_s(time.monotonic())
        return super().status() | {"received": self._splicer.output_pts, "silent_s": silent_s}

    def report(self) -> dict[str, object]:
        return super().report() | {"gaps": self._splicer.gaps}

    def _hang_up(self) -> None:
        with self._splicing:
            self._splicer.current = self._splicer.pending = None
            self._close_unused()

    def _read(self, feed: SplicerInput, receiver: deliveries.Receiver) -> None:
        cutter = FrameSplitter()
        for chunk in receiver.read():
            for piece in cutter.split(chunk) if chunk else [None]:
                with self._splicing:
                    was_pending = self._splicer.pending
                    self._splicer.receive(feed, piece, time.monotonic())
                    if was_pending and not self._splicer.pending:
                        self._close_unused()
                        agent.say("switched")

    def _close_unused(self) -> None:
        for own in list(self._receivers):
            if own[0] is not self._splicer.current and own[0] is not self._splicer.pending:
                own[1].close()
                self._receivers = [other for other in self._receivers if other is not own]


class Sending(agent.Role):
    def _open(self, arguments: argparse.Namespace) -> None:
        self._sent = -1
        self._rate = arguments.rate
        self._sender: deliveries.Sender | None = None
        self.aim(arguments.serve)

    def send(self, piece: Chunk | None) -> None:
        """Never blocks. None ends the stream."""
        self._sent = piece.pts if piece else self._sent
        if self._sender:
            self._sender.send(piece)

    def aim(self, groups: list[str]) -> None:
        """An order: send to these groups, from the next key frame on."""
        if self._sender:
            self._sender.set_groups(groups)
        elif groups:
            self._sender = deliveries.for_url(groups[0]).open_sender(groups, self._rate)

    def status(self) -> dict[str, object]:
        return super().status() | {"sent": self._sent}

    def report(self) -> dict[str, object]:
        stats = self._sender.finish()._asdict() if self._sender else {}
        return super().report() | {k: v for k, v in stats.items() if v is not None}


def add_sender_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--serve",
        action="append",
        default=[],
        help="a tcp:// address. Without one, it sends to groups",
    )
    parser.add_argument("--rate", type=float, required=True, help="of the stream sent, in bit/s")
