"""Loopback sockets for the tests of senders and receivers."""

import socket
from contextlib import contextmanager

DEADLINE_S = 60


def free_port(kind=socket.SOCK_STREAM):
    """Return a loopback port that nothing uses at the moment."""
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        _, port = probe.getsockname()
        return port


@contextmanager
def udp_listener(scheme):
    """Yield a UDP socket on loopback, and its URL."""
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(DEADLINE_S)
        _, port = listener.getsockname()
        yield listener, f"{scheme}://127.0.0.1:{port}"
