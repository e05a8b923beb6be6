"""The relay: passes a stream on unchanged, where a reliable tree branches."""

import argparse
from collections.abc import Iterator

from sofbed.vnfs import agent, transport


class Relay(agent.Role):
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._upstream = arguments.upstream
        self._sender = transport.sender(arguments)

    def connect(self) -> None:
        agent.background(self._copy, transport.receive(self._upstream))

    def report(self) -> dict[str, object]:
        return self._sender.report()

    def _copy(self, chunks: Iterator[bytes]) -> None:
        for chunk in chunks:
            self._sender.send(chunk)
        self._sender.send(b"")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="upstream", required=True)
    transport.add_sender_arguments(parser)
    agent.serve(lambda: Relay(parser.parse_args()))
