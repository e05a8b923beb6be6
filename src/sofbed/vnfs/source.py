"""The source: plays a prepared clip live, whether or not anyone keeps up."""

import argparse
import time
from pathlib import Path

from sofbed.vnfs import agent, supervision, transport
from sofbed.vnfs.mpegts import frames


class Source(transport.Sending):
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._frames = frames(Path(arguments.clip).open("rb"))  # noqa: SIM115 - open until the end
        self._open(arguments)
        self._behind_s = 0.0
        self._stopped = False

    def go(self, elapsed: float = 0.0) -> None:
        """`elapsed` is how long the stream has been playing from other sources."""
        self._started = time.monotonic() - elapsed
        for due, piece in self._frames if elapsed else ():
            if (late := time.monotonic() - self._started - due) <= (
                self._sender.history_s if self._sender else 0
            ):
                self.send(piece)
            if late <= 0:
                break
        supervision.run_in_background(self._play, self._started)

    def report(self) -> dict[str, object]:
        self._stopped = True  # so that the ports' counters can be compared with ours
        return super().report() | {"started_at": self._started, "behind_s": self._behind_s}

    def _play(self, start: float) -> None:
        for due, piece in self._frames:
            time.sleep(max(0, start + due - time.monotonic()))
            if self._stopped:
                return
            self._behind_s = max(self._behind_s, time.monotonic() - start - due)
            self.send(piece)
        self.send(None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clip", required=True)
    transport.add_sender_arguments(parser)
    agent.serve(lambda: Source(parser.parse_args()))
