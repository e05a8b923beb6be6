"""Send JSON between controllers in rounds, over socket pairs that no other process can reach."""

import json
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

DecodedJson = Any


class Mesh:
    """One controller's connections to all the others, with counts of what it has sent.

    Every controller must make the same calls in the same order. Each call is one round. A message
    from a controller to itself is delivered, but not counted.
    """

    def __init__(self, domain: int, peers: Mapping[int, Connection]) -> None:
        self.domain = domain
        self.all_domains = sorted([domain, *peers])
        self._peers = peers
        self.rounds = 0
        self.messages = 0
        self.bytes = 0

    def exchange(self, outgoing: Mapping[int, object]) -> dict[int, DecodedJson]:
        """Send each controller a different message, and return the message from each."""
        return self._round(outgoing, senders=self.all_domains)

    def broadcast(self, message: object) -> dict[int, DecodedJson]:
        """Send each controller the same message, and return the message from each."""
        return self.exchange(dict.fromkeys(self.all_domains, message))

    def gather(self, leader: int, message: object) -> list[DecodedJson]:
        """Send the leader a message. Return all the messages at the leader, and none elsewhere."""
        senders = self.all_domains if self.domain == leader else []
        return list(self._round({leader: message}, senders).values())

    def scatter(self, leader: int, outgoing: Mapping[int, object]) -> DecodedJson:
        """Return the leader's message for this controller. Only the leader's `outgoing` is sent."""
        if self.domain != leader:
            outgoing = {}
        return self._round(outgoing, senders=[leader])[leader]

    def _round(
        self, outgoing: Mapping[int, object], senders: Collection[int]
    ) -> dict[int, DecodedJson]:
        encoded = {
            receiver: json.dumps(message, separators=(",", ":")).encode()
            for receiver, message in outgoing.items()
        }
        to_itself = encoded.pop(self.domain, b"")
        self.rounds += 1
        self.messages += len(encoded)
        self.bytes += sum(len(data) for data in encoded.values())

        # Send from threads, or two controllers with long messages would wait for each other.
        threads = [
            threading.Thread(target=self._send, args=(receiver, data), daemon=True)
            for receiver, data in encoded.items()
        ]
        for thread in threads:
            thread.start()
        received = {}
        for sender in senders:
            data = to_itself if sender == self.domain else self._peers[sender].recv_bytes()
            received[sender] = json.loads(data)
        for thread in threads:
            thread.join()
        return received

    def _send(self, receiver: int, data: bytes) -> None:
        with suppress(OSError):  # the receiver has died, and the launcher will report that
            self._peers[receiver].send_bytes(data)
