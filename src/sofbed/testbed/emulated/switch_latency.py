"""Measures how long a packet waits at each emulated switch.

One thread of ovs-vswitchd serves every port of every switch in turn, and its control socket too.
So a request on that socket waits as long as a packet waits at each switch on its path.
"""

import json
import socket
import statistics
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from sofbed.errors import TrialError
from sofbed.scheduler import Clock, EventScheduler, ScheduledEvent, SystemClock
from sofbed.testbed.emulated.system import TIMEOUT_S

_PAUSE_S = 0.2  # from each reply until the next request
# The median of this many consecutive waits is taken, which covers about two seconds. It ignores a
# single pause of the machine, which the CPU meter reports.
_WINDOW_SIZE = 9
_REQUEST = json.dumps({"id": 0, "method": "version", "params": []}).encode()
_MAX_REPLY_BYTES = 65536


class SwitchLatencyProbe:
    """Times requests to the control socket of ovs-vswitchd, from `start` until `stop`."""

    def __init__(self, control_socket: Path, clock: Clock | None = None) -> None:
        self._path = control_socket
        self._clock = clock or SystemClock()
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(TIMEOUT_S / 2)
        self._is_connected = False
        self._recent_waits_s = deque([0.0] * _WINDOW_SIZE, maxlen=_WINDOW_SIZE)
        self._worst_median_s = 0.0
        self._scheduler: EventScheduler | None = None

    def start(self) -> None:
        """Start to call `measure` regularly, on a thread."""
        self._scheduler = EventScheduler(self._measurements(), self._clock)
        self._scheduler.start()

    def measure(self) -> None:
        """Send one request, and record how long its reply takes."""
        try:
            if not self._is_connected:
                self._socket.connect(str(self._path))
                self._is_connected = True
            sent_at = self._clock.now()
            self._socket.sendall(_REQUEST)
            self._socket.recv(_MAX_REPLY_BYTES)
        except OSError as error:
            raise TrialError(f"ovs-vswitchd does not answer: {error}") from None
        self._recent_waits_s.append(self._clock.now() - sent_at)
        self._worst_median_s = max(self._worst_median_s, statistics.median(self._recent_waits_s))

    def stop(self) -> float:
        """Stop measuring, and return the median wait in seconds during the worst two seconds."""
        with self._socket:
            if self._scheduler:
                self._scheduler.stop()
        return self._worst_median_s

    def _measurements(self) -> Iterator[ScheduledEvent]:
        # The scheduler takes the next event only after the previous one has run.
        while True:
            yield ScheduledEvent(self._clock.now() + _PAUSE_S, self.measure)
