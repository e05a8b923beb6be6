"""A link's delay and loss in user space, for kernels without netem."""

import random
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from sofbed.errors import TrialError
from sofbed.testbed.emulated.packet_sockets import (
    ETH_P_ALL,
    count_overflows,
    enlarge_receive_buffer,
)
from sofbed.topologies.network import Link

_MAX_FRAME_BYTES = 65536


class Loss(NamedTuple):
    """What a delay line has dropped at random in one direction."""

    bytes: int = 0
    packets: int = 0


@dataclass
class _Direction:
    """The state of one direction of the link."""

    input: socket.socket
    output: socket.socket
    rng: random.Random
    loss: Loss


class _DelayedFrame(NamedTuple):
    due: float  # on the monotonic clock
    output: socket.socket
    data: bytes


class DelayLine:
    """A thread that copies frames between two interfaces, in order, with a link's delay and loss.

    Args:
        link: The link, whose delay and loss are applied in both directions.
        interfaces: For each of the link's two nodes, the interface that leads to its switch.
        seed: The RNG seed of the loss.
    """

    def __init__(self, link: Link, interfaces: Mapping[str, str], seed: str) -> None:
        self.name = f'the delay line between "{link.a}" and "{link.b}"'
        self._link = link
        sockets = {node: _open_socket(interface) for node, interface in interfaces.items()}
        self._directions = {
            (sender, receiver): _Direction(
                input=sockets[sender],
                output=sockets[receiver],
                rng=random.Random(f"{seed}/{interfaces[sender]}"),
                loss=Loss(),
            )
            for sender, receiver in [(link.a, link.b), (link.b, link.a)]
        }
        self._in_flight: deque[_DelayedFrame] = deque()
        self._thread = threading.Thread(target=self._forward_frames, daemon=True)
        self._thread.start()

    def losses(self) -> dict[tuple[str, str], Loss]:
        """Return what the link's loss parameter has dropped so far, by direction."""
        return {nodes: direction.loss for nodes, direction in self._directions.items()}

    def overflows(self) -> int:
        """Return how many frames were lost since the previous call as the thread was too slow."""
        return sum(count_overflows(direction.input) for direction in self._directions.values())

    def check(self) -> None:
        """Raise `TrialError` if the thread has died."""
        if not self._thread.is_alive():
            raise TrialError(f"{self.name} died")

    def _forward_frames(self) -> None:
        selector = selectors.DefaultSelector()
        for direction in self._directions.values():
            selector.register(direction.input, selectors.EVENT_READ, data=direction)
        while True:
            for key, _ in selector.select(self._seconds_to_next_frame()):
                self._receive_frame(key.data)
            self._send_due_frames()

    def _seconds_to_next_frame(self) -> float | None:
        if not self._in_flight:
            return None
        return max(0.0, self._in_flight[0].due - time.monotonic())

    def _receive_frame(self, direction: _Direction) -> None:
        data = direction.input.recv(_MAX_FRAME_BYTES)
        if direction.rng.random() < self._link.loss:
            direction.loss = Loss(direction.loss.bytes + len(data), direction.loss.packets + 1)
        else:
            due = time.monotonic() + self._link.delay
            self._in_flight.append(_DelayedFrame(due, direction.output, data))

    def _send_due_frames(self) -> None:
        while self._in_flight and self._in_flight[0].due <= time.monotonic():
            frame = self._in_flight.popleft()
            with suppress(OSError):  # the link is down, or else the interface counts the drop
                frame.output.send(frame.data)


def _open_socket(interface: str) -> socket.socket:
    packet_socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    enlarge_receive_buffer(packet_socket)
    packet_socket.bind((interface, ETH_P_ALL))
    return packet_socket
