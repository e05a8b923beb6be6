"""Reliable delivery: one TCP connection for each hop."""

import socket
from collections.abc import Iterator
from queue import SimpleQueue

from sofbed.vnfs.agent import background, log

_SO_MAX_PACING_RATE = 47
# A sender with a backlog would otherwise burst at memory speed and overrun software switches.
_CATCH_UP = 4


class Sender:
    """Serves the whole stream to each expected client, from a queue of that client's own."""

    def __init__(self, address: tuple[str, int], clients: list[str], rate: float) -> None:
        self._rate = rate
        self._queues = {client: SimpleQueue[bytes]() for client in clients}
        self._listener = socket.create_server(address)
        self._congestion_control: set[str] = set()
        self._broken: list[str] = []
        self._bytes = 0
        background(self._accept)

    def send(self, data: bytes) -> None:
        """Queue `data` without blocking. Empty data ends the stream."""
        self._bytes += len(data)
        for queue in self._queues.values():
            queue.put(data)

    def report(self) -> dict[str, object]:
        return {
            "bytes": self._bytes,
            "congestion_control": sorted(self._congestion_control),
            "broken_connections": self._broken,
        }

    def _accept(self) -> None:
        waiting = dict(self._queues)
        while waiting:
            connection, (client, _) = self._listener.accept()
            if client in waiting:
                background(self._serve, connection, client, waiting.pop(client))
            else:
                log(f"refused an unexpected connection from {client}")
                connection.close()
        self._listener.close()

    def _serve(self, connection: socket.socket, client: str, queue: SimpleQueue[bytes]) -> None:
        with connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            pace = min(round(_CATCH_UP * self._rate / 8), 2**31 - 1)
            connection.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, pace)
            name = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, 16)
            self._congestion_control.add(name.rstrip(b"\0").decode())
            try:
                while data := queue.get():
                    connection.sendall(data)
            except OSError as error:
                # Not fatal here: if the client died, the trial must fail under the client's name.
                log(f"the connection to {client} broke: {error}")
                self._broken.append(client)


def receive(address: tuple[str, int]) -> Iterator[bytes]:
    """Connect now, and yield the stream until it ends."""
    connection = socket.create_connection(address)

    def chunks() -> Iterator[bytes]:
        try:
            while data := connection.recv(65536):
                yield data
        except OSError as error:  # the sender reports it, or has died and is named for that
            log(f"the connection to {address[0]} broke: {error}")

    return chunks()
