"""Runs the hosts' programs on this machine, without SSH or switches."""

import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from sofbed.json_rpc import Client
from sofbed.vnfs.messages import NOTIFICATIONS
from tests.vnfs.loopback import DEADLINE_S


class Program:
    """A running `python -m sofbed.vnfs.KIND`, and the orchestrator's end of its connection."""

    def __init__(self, kind, *options):
        with tempfile.NamedTemporaryFile(dir=".", suffix=".log", delete=False) as log:
            self.log_path = Path(log.name)
            self.process = subprocess.Popen(
                [sys.executable, "-m", f"sofbed.vnfs.{kind}", *map(str, options)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.notifications = SimpleQueue()
        self.client = Client(self._write_line, NOTIFICATIONS, self.notifications.put)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def call(self, request):
        return self.client.call(request, DEADLINE_S)

    def wait_for(self, notification_type):
        """Require that the next notification is of this type."""
        notification = self.notifications.get(timeout=DEADLINE_S)
        assert isinstance(notification, notification_type), self.log_path.read_text()

    def cause_of_death(self):
        """Wait for the program to fail, and return the last line of its log."""
        assert self.process.wait(DEADLINE_S) == 1
        return self.log_path.read_text().strip().splitlines()[-1]

    def close(self):
        """End the connection, and return the program's exit status."""
        with suppress(BrokenPipeError):
            self.process.stdin.close()
        self._reader.join(DEADLINE_S)
        return self.process.wait(DEADLINE_S)

    def _write_line(self, line):
        print(line, file=self.process.stdin, flush=True)

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self.client.receive(line)
        self.client.receive(None)
        self.notifications.put(None)
