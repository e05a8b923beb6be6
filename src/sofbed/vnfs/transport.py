"""Picks the delivery from an address such as tcp://10.1.0.3:5000 or rtp://239.1.0.1:5002."""

import argparse
from collections.abc import Iterator
from urllib.parse import urlsplit

from sofbed.vnfs import rtp, tcp

Sender = tcp.Sender | rtp.Sender


def _split(url: str) -> tuple[str, tuple[str, int]]:
    parts = urlsplit(url)
    if parts.scheme not in ("tcp", "rtp") or not parts.hostname or not parts.port:
        raise ValueError(f"{url} is not a tcp:// or rtp:// address with a port")
    return parts.scheme, (parts.hostname, parts.port)


def add_sender_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--to", required=True, help="the address to serve, or the group")
    parser.add_argument("--client", action="append", default=[], help="a host that will connect")
    parser.add_argument("--rate", type=float, required=True, help="of the stream sent, in bit/s")


def sender(arguments: argparse.Namespace) -> Sender:
    scheme, address = _split(arguments.to)
    if scheme == "tcp":
        return tcp.Sender(address, arguments.client, arguments.rate)
    return rtp.Sender(address, arguments.rate)


def receive(url: str) -> Iterator[bytes]:
    scheme, address = _split(url)
    return tcp.receive(address) if scheme == "tcp" else rtp.receive(address)
