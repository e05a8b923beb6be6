"""Reliable delivery: one TCP connection for each hop.

The client sends one line, which says where in the stream to begin. An orderly close is the stream's
end. A sender that dies resets the connection instead.
"""

import itertools
import socket
import struct
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue

from sofbed.vnfs.agent import background, log
from sofbed.vnfs.mpegts import PTS_HZ, Chunk

_SO_MAX_PACING_RATE = 47
# A sender with a backlog would otherwise burst at memory speed and overrun software switches.
_CATCH_UP = 4
HISTORY_S = 60  # how far behind a client may be, and still go on from where it was
_RETRY_S = 0.25


class Sender:
    """Serves each client from a queue of that client's own."""

    def __init__(self, address: tuple[str, int], rate: float) -> None:
        self._rate = rate
        self._history: deque[Chunk] = deque()
        self._queues: list[SimpleQueue[Chunk | None]] = []
        self._changing = threading.Lock()
        self._ended = False
        self._congestion_control: set[str] = set()
        self._broken: list[int] = []
        self._bytes = 0
        background(self._accept, socket.create_server(address))

    def send(self, piece: Chunk | None) -> None:
        with self._changing:
            for queue in self._queues:
                queue.put(piece)
            if piece is None:
                self._ended = True
                return
            self._bytes += len(piece.data)
            self._history.append(piece)
            while piece.at - max(0, self._history[0].at) > HISTORY_S * PTS_HZ:
                self._history.popleft()

    def report(self) -> dict[str, object]:
        return {
            "bytes": self._bytes,
            "congestion_control": sorted(self._congestion_control),
            "broken_ports": self._broken,
        }

    def _accept(self, listener: socket.socket) -> None:
        while True:
            connection, (_, port) = listener.accept()
            background(self._serve, connection, port)

    def _serve(self, connection: socket.socket, port: int) -> None:
        queue: SimpleQueue[Chunk | None] = SimpleQueue()
        with connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            pace = min(round(_CATCH_UP * self._rate / 8), 2**31 - 1)
            connection.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, pace)
            name = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, 16)
            self._congestion_control.add(name.rstrip(b"\0").decode())
            try:
                with connection.makefile("rb") as request:
                    since = request.readline(32).strip()
                for piece in self._pieces(since, queue) if since else ():
                    connection.sendall(piece.data)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 0, 0))
            except OSError as error:
                # Not fatal here: the client may have moved on, or will be named for its death.
                log(f"the connection to port {port} ended: {error}")
                self._broken.append(port)
        with self._changing, suppress(ValueError):
            self._queues.remove(queue)

    def _pieces(self, since: bytes, queue: SimpleQueue[Chunk | None]) -> Iterator[Chunk]:
        with self._changing:
            past = list(self._history)
            self._queues.append(queue)
            if self._ended:
                queue.put(None)
        pieces = itertools.chain(past, iter(queue.get, None))
        if since == b"start":
            return pieces
        after = int(since)
        return itertools.dropwhile(lambda piece: not piece.key or piece.at <= after, pieces)


class Receiver:
    def __init__(self, server: tuple[str, int], port: int, since: int | str) -> None:
        self._server, self._port, self._since = server, port, since
        self._socket, self._closed = socket.socket(), threading.Event()

    def chunks(self) -> Iterator[bytes]:
        """The last is empty if the stream has come to its end."""
        try:
            self._connect()
            self._socket.sendall(f"{self._since}\n".encode())
            while not self._closed.is_set():
                yield (data := self._socket.recv(65536))
                if not data:
                    return
        except OSError as error:  # the sender reports it, or has died and is named for that
            log(f"the connection to {self._server[0]} ended: {error}")
        finally:
            self._socket.close()

    def close(self) -> None:
        self._closed.set()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _connect(self) -> None:
        # A switch's cache may outlive a change of rules by a moment, and TCP would wait a second.
        limit = None if self._since == "start" else _RETRY_S
        while not self._closed.is_set():
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(("", self._port))
            self._socket.settimeout(limit)
            if not self._socket.connect_ex(self._server):
                self._socket.settimeout(None)
                return
            self._socket.close()
            self._closed.wait(0 if limit else _RETRY_S)  # an outage is a result: never give up
            self._socket, limit = socket.socket(), None
