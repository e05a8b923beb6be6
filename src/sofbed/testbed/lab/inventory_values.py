"""The types of an inventory's values, such as logins and datapath ids, and how each is parsed."""

import re
from ipaddress import IPv4Address
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from pydantic import PlainValidator

from sofbed.field_types import parsed, whole

OPENFLOW_TCP_PORT = 6653
_MAX_TCP_PORT = 2**16 - 1
_MAX_SWITCH_PORT = 0xFEFF  # OpenFlow 1.0 reserves the numbers above
_MAC_DIGITS = "[0-9a-f]{12}"
_LOGIN = re.compile(
    r"(?:(?P<user>\w[\w.@-]*)@)?"
    r"(?:\[(?P<bracketed_address>[\w:.%]+)\]|(?P<address>\w[\w.-]*))"
    r"(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)


class Login(NamedTuple):
    """Where to log in with SSH. A field that is None is left to the user's SSH configuration."""

    address: str
    user: str | None = None
    port: int | None = None


def parse_login(text: str) -> Login:
    """Parse `[USER@]ADDRESS[:PORT]`, with an IPv6 address in brackets."""
    match = _LOGIN.fullmatch(text)
    if match:
        port = int(match["port"]) if match["port"] else None
        if port is None or 1 <= port <= _MAX_TCP_PORT:
            address = match["bracketed_address"] or match["address"]
            return Login(address=address, user=match["user"], port=port)
    # The message does not repeat the text, which may hold a password.
    raise ValueError("write it like node1, me@node1.example.org or me@[2001:db8::1]:2222")


def parse_mac(text: str) -> str:
    """Return a MAC address in lower case with colons. The text may have any usual separators."""
    digits = re.sub("[:.-]", "", text.lower())
    if not re.fullmatch(_MAC_DIGITS, digits):
        raise ValueError(f'"{text}" is not a MAC address')
    return bytes.fromhex(digits).hex(":")


def _parse_datapath_id(text: str) -> int:
    digits = text.lower().replace(":", "")
    if re.fullmatch("0x[0-9a-f]{1,16}|[0-9a-f]{16}", digits):
        return int(digits, 16)
    if re.fullmatch("[1-9][0-9]{0,19}", text) and int(text) < 2**64:
        return int(text)
    raise ValueError(f'"{text}" is not a datapath id. Write 16 hex digits, or 0x1f, or 31')


def _parse_endpoint(text: str) -> tuple[str, int]:
    address, _, port_text = text.partition(":")
    try:
        port = int(port_text or OPENFLOW_TCP_PORT)
        if 1 <= port <= _MAX_TCP_PORT:
            return str(IPv4Address(address)), port
    except ValueError:
        pass
    raise ValueError(f'"{text}" is not an IPv4 address and a port, like 192.0.2.1:6653')


def _parse_url(text: str) -> str:
    if "@" in text:
        raise ValueError("the URL must not hold a user name or a password. See password_env")
    url = urlsplit(text)
    if url.scheme not in ("http", "https") or not url.hostname:
        raise ValueError(f'"{text}" is not an http:// or https:// URL')
    if url.port == 0 or url.query or not re.fullmatch("[!-~]+", text):
        raise ValueError("the URL must be ASCII, with no query, no space and no port 0")
    return text


def _parse_interface(text: str) -> str:
    looks_like_name = re.fullmatch(r"\w[\w.-]{0,14}", text, re.ASCII)
    if looks_like_name and not re.fullmatch(_MAC_DIGITS, text):
        return text
    try:
        return parse_mac(text)
    except ValueError:
        raise ValueError(f'"{text}" is neither an interface name nor a MAC address') from None


def _matching(pattern: str, description: str) -> PlainValidator:
    """Return a validator for text that matches `pattern`. Its error does not repeat the text."""

    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"this is not {description}")
        return text

    return parsed(parse)


SshLogin = Annotated[Login, parsed(parse_login)]
DatapathId = Annotated[int, parsed(_parse_datapath_id)]
Endpoint = Annotated[tuple[str, int], parsed(_parse_endpoint)]  # an IPv4 address and a TCP port
PortNumber = Annotated[int, whole(1, _MAX_SWITCH_PORT)]
Interface = Annotated[str, parsed(_parse_interface)]  # a MAC address if it has a colon, or a name
Url = Annotated[str, parsed(_parse_url)]
PythonCommand = Annotated[
    str, _matching(r"[\w/~][\w/.+-]*", "a program name, or a path without special characters")
]
UserName = Annotated[str, _matching(r"\w[\w.-]*", "a user name")]
VariableName = Annotated[
    str, _matching(r"[A-Z_][A-Z\d_]*", "the name of an environment variable, in capitals")
]
