"""Both directions of a link, into a pcap file."""

import socket
import struct
import threading
import time
from contextlib import suppress
from pathlib import Path

from sofbed.errors import TrialError
from sofbed.testbed.emulated.ovs import deepen, overflows

_EVERY_PROTOCOL = 3
_SO_TIMESTAMP = 29
_LONGEST = 65535


class Capture:
    """It listens at one end, and sees each frame after the queue of the end that sent it."""

    def __init__(self, interface: str, path: Path) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._socket.bind((interface, _EVERY_PROTOCOL))
        self._socket.settimeout(0.1)
        deepen(self._socket)
        self._path, self._until, self._whole = path, float("inf"), False
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def stop(self) -> int:
        """Returns the number of frames that it missed."""
        self._until = time.time()
        self._thread.join()
        if not self._whole:
            raise TrialError(f"{self._path.name} could not be written")
        return overflows(self._socket)

    def _write(self) -> None:
        with self._path.open("wb") as file:
            file.write(struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _LONGEST, 1))
            reached = 0.0
            while reached < self._until:
                reached = time.time()
                with suppress(TimeoutError):
                    frame, [(_, _, stamp)], _, _ = self._socket.recvmsg(_LONGEST, 64)
                    seconds, microseconds = struct.unpack("ll", stamp)
                    reached = seconds + microseconds / 1e6
                    file.write(struct.pack("=4I", seconds, microseconds, *[len(frame)] * 2) + frame)
        self._whole = True
