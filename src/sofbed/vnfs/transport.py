"""The roles that take a stream in and send one on, in either delivery.

A feed is like rtp://239.1.0.2:10004, or tcp://10.1.0.3:10002?from=10008 with our own port.
"""

import argparse
import threading
import time
from urllib.parse import urlsplit

from sofbed.vnfs import agent, rtp, tcp
from sofbed.vnfs.mpegts import Chunk, FrameSplitter
from sofbed.vnfs.splice import Feed, Splicer


def address_of(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    if parts.scheme not in ("tcp", "rtp") or not parts.hostname or not parts.port:
        raise ValueError(f"{url} is not a tcp:// or rtp:// address with a port")
    return parts.hostname, parts.port


class Receiving(agent.Role):
    def __init__(self) -> None:
        self._splicer, self._splicing = Splicer(self.received), threading.Lock()
        self._receivers: list[tuple[Feed, tcp.Receiver | rtp.Receiver]] = []

    def received(self, piece: Chunk | None) -> None:
        """Must not block. None is the stream's end."""
        raise NotImplementedError

    def feed(self, url: str, since: int | str, patience_s: float = 0.0) -> None:
        """An order: take the stream from here, and say `switched` once that is the only feed.

        `since` is `start`, or a time stamp to go on from.
        """
        receiver: tcp.Receiver | rtp.Receiver
        if url.startswith("tcp:"):
            receiver = tcp.Receiver(address_of(url), int(url.rpartition("=")[2]), since)
        else:
            receiver = rtp.Receiver(address_of(url))
        with self._splicing:
            feed = self._splicer.add(since == "start", patience_s)
            self._receivers.append((feed, receiver))
        agent.background(self._read, feed, receiver)

    def abandon(self) -> None:
        """An order: drop the old feed now."""
        with self._splicing:
            self._splicer.abandon()
            self._close_unused()

    def status(self) -> dict[str, object]:
        silent_s = self._splicer.silent_s(time.monotonic())
        return super().status() | {"received": self._splicer.position, "silent_s": silent_s}

    def report(self) -> dict[str, object]:
        return super().report() | {"gaps": self._splicer.gaps}

    def _hang_up(self) -> None:
        with self._splicing:
            self._splicer.current = self._splicer.pending = None
            self._close_unused()

    def _read(self, feed: Feed, receiver: tcp.Receiver | rtp.Receiver) -> None:
        cutter = FrameSplitter()
        for chunk in receiver.chunks():
            for piece in cutter.cut(chunk) if chunk else [None]:
                with self._splicing:
                    was_pending = self._splicer.pending
                    self._splicer.take(feed, piece, time.monotonic())
                    if was_pending and not self._splicer.pending:
                        self._close_unused()
                        agent.say("switched")

    def _close_unused(self) -> None:
        for own in list(self._receivers):
            if own[0] is not self._splicer.current and own[0] is not self._splicer.pending:
                own[1].close()
                self._receivers = [other for other in self._receivers if other is not own]


class Sending(agent.Role):
    _sender: tcp.Sender | rtp.Sender

    def _open(self, arguments: argparse.Namespace) -> None:
        self._sent = -1
        if arguments.serve:
            self._sender = tcp.Sender(address_of(arguments.serve), arguments.rate)
        else:
            self._sender = rtp.Sender(arguments.rate)

    def send(self, piece: Chunk | None) -> None:
        """Never blocks. None ends the stream."""
        self._sent = piece.at if piece else self._sent
        self._sender.send(piece)

    def aim(self, groups: list[str]) -> None:
        """An order: send to these groups, from the next key frame on."""
        assert isinstance(self._sender, rtp.Sender)
        self._sender.aim([address_of(group) for group in groups])

    def status(self) -> dict[str, object]:
        return super().status() | {"sent": self._sent}

    def report(self) -> dict[str, object]:
        return super().report() | self._sender.report()


def add_sender_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--serve", help="a tcp:// address. Without one, it sends to groups")
    parser.add_argument("--rate", type=float, required=True, help="of the stream sent, in bit/s")
