"""The relay: passes a stream on unchanged, where a reliable tree branches."""

import argparse

from sofbed.vnfs import agent, transport
from sofbed.vnfs.mpegts import Chunk


class Relay(transport.Receiving, transport.Sending):
    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__()
        self._open(arguments)

    def received(self, piece: Chunk | None) -> None:
        self.send(piece)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    transport.add_sender_arguments(parser)
    agent.serve(lambda: Relay(parser.parse_args()))
