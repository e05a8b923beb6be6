"""How long the switch daemon keeps a packet waiting.

One thread serves every port of every switch in turn, and its control socket too. So a request there
waits as long as a packet does at each switch on its way.
"""

import json
import socket
import statistics
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from sofbed.errors import TrialError
from sofbed.testbed.emulated.system import DEADLINE_S, SCRATCH

_EVERY_S = 0.2
_WINDOW = 9  # requests, whose median is taken. A single pause is the CPU meter's to notice
_REQUEST = json.dumps({"id": 0, "method": "version", "params": []}).encode()


class RoundMeter:
    def __init__(self, daemon: int) -> None:
        self._stopped = threading.Event()
        threads = ThreadPoolExecutor()
        self._worst = threads.submit(self._watch, f"{SCRATCH}/ovs-vswitchd.{daemon}.ctl")
        threads.shutdown(wait=False)

    def stop(self) -> float:
        """The usual wait in the worst two seconds."""
        self._stopped.set()
        try:
            return self._worst.result()
        except OSError as error:
            raise TrialError(f"ovs-vswitchd does not answer: {error}") from None

    def _watch(self, path: str) -> float:
        worst, waits = 0.0, deque([0.0] * _WINDOW, _WINDOW)
        with socket.socket(socket.AF_UNIX) as control:
            control.settimeout(DEADLINE_S / 2)
            control.connect(path)
            while not self._stopped.wait(_EVERY_S):
                start = time.monotonic()
                control.sendall(_REQUEST)
                control.recv(65536)
                waits.append(time.monotonic() - start)
                worst = max(worst, statistics.median(waits))
        return worst
