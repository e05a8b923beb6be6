"""Delay and loss in user space, for kernels without netem."""

import random
import selectors
import socket
import threading
import time
from collections import deque
from contextlib import suppress

from sofbed.testbed.emulated import ovs
from sofbed.topologies.network import Link

_ALL_PROTOCOLS = 3


class DelayLine:
    """Copies frames between two interfaces, in order, late, and not all of them."""

    def __init__(self, link: Link, interfaces: tuple[str, str], seed: str) -> None:
        self._link = link
        self._ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in interfaces]
        for end, interface in zip(self._ends, interfaces, strict=True):
            ovs.deepen(end)
            end.bind((interface, _ALL_PROTOCOLS))
        self._dice = [random.Random(f"{seed}/{interface}") for interface in interfaces]
        self.lost = [0, 0]  # of the frames that came in at each end
        self.lost_bytes = [0, 0]
        self.thread = threading.Thread(target=self._carry, daemon=True)
        self.thread.start()

    def overflows(self) -> int:
        return sum(map(ovs.overflows, self._ends))

    def _carry(self) -> None:
        in_flight: deque[tuple[float, int, bytes]] = deque()
        poller = selectors.DefaultSelector()
        for side, end in enumerate(self._ends):
            poller.register(end, selectors.EVENT_READ, side)
        while True:
            wait = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
            for key, _ in poller.select(wait):
                side = key.data
                frame = self._ends[side].recv(65536)
                if self._dice[side].random() < self._link.loss:
                    self.lost[side] += 1
                    self.lost_bytes[side] += len(frame)
                else:
                    in_flight.append((time.monotonic() + self._link.delay, 1 - side, frame))
            while in_flight and in_flight[0][0] <= time.monotonic():
                _, side, frame = in_flight.popleft()
                with suppress(OSError):  # the interface counts it, or is unplugged
                    self._ends[side].send(frame)
