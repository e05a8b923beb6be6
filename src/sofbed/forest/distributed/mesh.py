"""How controllers talk: JSON, in rounds, over socket pairs that no other process can reach."""

import json
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any


class Mesh:
    """Every controller makes the same calls in the same order. Each call is one round."""

    def __init__(self, own: int, peers: Mapping[int, Connection]) -> None:
        self.own, self._peers = own, peers
        self.everyone = sorted([own, *peers])
        self.rounds = self.messages = self.bytes = 0

    def exchange(self, outgoing: Mapping[int, Any]) -> dict[int, Any]:
        """Send each controller its message, and take one from each."""
        return self._round(outgoing, self.everyone)

    def announce(self, message: Any) -> dict[int, Any]:
        return self.exchange(dict.fromkeys(self.everyone, message))

    def gather(self, leader: int, message: Any) -> list[Any]:
        """The leader gets everyone's message, and the others none."""
        return list(self._round({leader: message}, self.everyone * (self.own == leader)).values())

    def scatter(self, leader: int, messages: Mapping[int, Any]) -> Any:
        """Each gets its own of the leader's messages."""
        return self._round(messages if self.own == leader else {}, [leader])[leader]

    def _round(self, outgoing: Mapping[int, Any], senders: Collection[int]) -> dict[int, Any]:
        data = {to: json.dumps(own, separators=(",", ":")).encode() for to, own in outgoing.items()}
        own = data.pop(self.own, b"")
        self.rounds += 1
        self.messages += len(data)
        self.bytes += sum(map(len, data.values()))
        # Each on a thread, or two controllers with long messages would wait for each other.
        threads = [threading.Thread(target=self._send, args=it, daemon=True) for it in data.items()]
        for thread in threads:
            thread.start()
        heard = {
            peer: json.loads(own if peer == self.own else self._peers[peer].recv_bytes())
            for peer in senders
        }
        for thread in threads:
            thread.join()
        return heard

    def _send(self, to: int, data: bytes) -> None:
        with suppress(OSError):  # whoever started the controllers names the one that died
            self._peers[to].send_bytes(data)
