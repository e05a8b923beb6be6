"""Hands a viewer's stream to its player on loopback, in the form in which it arrived."""

import socket
from contextlib import suppress
from queue import SimpleQueue

from sofbed.vnfs import agent, rtp, transport
from sofbed.vnfs.mpegts import Chunk

_PACE = 6  # times the stream's rate. What a splice lets go at once would overflow VLC's socket


def outlet(url: str, rate: float) -> "rtp.Sender | _Connection":
    if url.startswith("tcp:"):
        return _Connection(transport.address_of(url))
    sender = rtp.Sender(_PACE * rate)
    sender.aim([transport.address_of(url)])
    return sender


class _Connection:
    def __init__(self, address: tuple[str, int]) -> None:
        self._queue: SimpleQueue[Chunk | None] = SimpleQueue()
        agent.background(self._serve, socket.create_server(address))

    def send(self, piece: Chunk | None) -> None:
        self._queue.put(piece)

    def _serve(self, listener: socket.socket) -> None:
        with listener.accept()[0] as player, suppress(ConnectionError):  # it may be stopped
            player.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while piece := self._queue.get():
                player.sendall(piece.data)
