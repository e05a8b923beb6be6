"""Remote procedure calls over lines of JSON, with numbered requests and typed messages.

A message is a dataclass. A request's base class gives the type of its reply:

    @dataclass(frozen=True)
    class FindFile(Request[bool]):
        name: str

    server.register(FindFile, lambda request: Path(request.name).exists())
    exists = client.call(FindFile("clip.ts"), timeout_s=5)

Each message is one line. Its method is its class's name in snake case:

    request       {"id": 7, "method": "find_file", "params": {"name": "clip.ts"}}
    reply         {"id": 7, "result": true}
    error reply   {"id": 7, "error": "the disk is full"}
    notification  {"method": "ready", "params": {}}

A field or a reply may be None, a bool, int, float, str or bytes (sent as Base64), a dataclass, or
a list, tuple, union or dict with string keys of these. A TypedDict or `Any` is passed unchecked.

The caller provides the transport, such as an SSH channel. This module also runs on hosts, so it
needs only the standard library of Python 3.10.
"""

import binascii
import dataclasses
import itertools
import json
import re
import threading
import types
import typing
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, Generic, TypeVar

ReplyT = TypeVar("ReplyT")
LineWriter = Callable[[str], None]  # sends one line, which it is given without the newline


class RpcError(Exception):
    """A call gave no result."""


class RemoteError(RpcError):
    """The server could not carry out the request. The message is the server's."""


class DeadlineError(RpcError):
    """The reply did not arrive in time."""


class ConnectionClosedError(RpcError):
    """The connection ended before the reply arrived."""


class ProtocolError(RpcError):
    """The other end sent a line that is not a valid message."""


class Request(Generic[ReplyT]):
    """A message from the client, which the server answers with a `ReplyT`."""


class Notification:
    """A message that the server sends without being asked, and that has no reply."""


def method_name(message_type: type) -> str:
    """Return the name of a message class on the wire: `find_file` for `FindFile`."""
    return re.sub(r"(?<!^)(?=[A-Z])", "_", message_type.__name__).lower()


class PendingReply(Generic[ReplyT]):
    """The reply to one request, which may not have arrived yet."""

    def __init__(self, request: Request[ReplyT]) -> None:
        self.request = request
        self.error: RpcError | None = None
        self._result: ReplyT
        self._done = threading.Event()

    @property
    def done(self) -> bool:
        """Return whether the reply has arrived or the call has failed."""
        return self._done.is_set()

    def result(self, timeout_s: float = 0.0) -> ReplyT:
        """Return the reply, waiting at most `timeout_s` for it. Raise `RpcError` without one."""
        if not self._done.wait(timeout_s):
            method = method_name(type(self.request))
            raise DeadlineError(f'no reply to "{method}" within {timeout_s:g} s')
        if self.error:
            raise self.error
        return self._result

    def _succeed(self, result: ReplyT) -> None:
        self._result = result
        self._done.set()

    def _fail(self, error: RpcError) -> None:
        self.error = error
        self._done.set()


class Client:
    """The calling end of a connection. Any thread may use it.

    The transport passes each line from the server to `receive`. A reply is matched to its request
    by number, so one that arrives after its deadline is never taken for another request's.
    """

    def __init__(
        self,
        write_line: LineWriter,
        notification_types: Iterable[type[Notification]] = (),
        on_notification: Callable[[Notification], None] = lambda notification: None,
    ) -> None:
        """`on_notification` runs on the thread that calls `receive`."""
        self._write_line = write_line
        self._notification_types = {method_name(kind): kind for kind in notification_types}
        self._on_notification = on_notification
        self._numbers = itertools.count(1)
        self._pending: dict[int, PendingReply[Any]] = {}
        # Two locks, so that a blocked write cannot stop replies from being received.
        self._pending_lock = threading.Lock()
        self._write_lock = threading.Lock()
        # Why the connection is unusable, if it is. Every later call fails with this error.
        self.failure: ConnectionClosedError | ProtocolError | None = None

    def call(self, request: Request[ReplyT], timeout_s: float) -> ReplyT:
        """Send a request and return its reply. Raise `RpcError` if there is none in time."""
        return self.send(request).result(timeout_s)

    def send(self, request: Request[ReplyT]) -> PendingReply[ReplyT]:
        """Send a request without waiting for its reply."""
        reply = PendingReply(request)
        with self._pending_lock:
            if self.failure:
                reply._fail(self.failure)
                return reply
            number = next(self._numbers)
            self._pending[number] = reply
        line = _to_json({"id": number, "method": method_name(type(request)), "params": request})
        with self._write_lock:
            self._write_line(line)
        return reply

    def receive(self, line: bytes | str | None) -> None:
        """Handle one line from the server, or None for the end of the connection.

        An invalid line does not raise here. It sets `failure`, and fails every unanswered call.
        """
        if line is None:
            self._fail(ConnectionClosedError("the connection has ended"))
            return
        try:
            message = json.loads(line)
            if "id" in message:
                self._accept_reply(message)
                return
            notification = _decode(self._notification_types[message["method"]], message["params"])
        except _INVALID_MESSAGE:
            self._fail(_invalid_line_error(line))
            return
        self._on_notification(notification)

    def _accept_reply(self, message: dict[str, Any]) -> None:
        with self._pending_lock:
            reply = self._pending[message["id"]]
            if "error" in message:
                reply._fail(RemoteError(message["error"]))
            else:
                reply._succeed(_decode(_reply_type(type(reply.request)), message["result"]))
            del self._pending[message["id"]]

    def _fail(self, failure: ConnectionClosedError | ProtocolError) -> None:
        with self._pending_lock:
            self.failure = self.failure or failure
            for reply in self._pending.values():
                reply._fail(self.failure)
            self._pending.clear()


class IncomingRequest:
    """A request that a server has read but not yet answered."""

    def __init__(self, line: bytes | str) -> None:
        """Raise `ProtocolError` if the line is not a request."""
        self.line = line
        try:
            message = json.loads(line)
            self.number: int = message["id"]
            self.method: str = message["method"]
            self.params: object = message["params"]
        except _INVALID_MESSAGE:
            raise _invalid_line_error(line) from None


def write_to_stdout(line: str) -> None:
    """Write a line to standard output at once."""
    print(line, flush=True)


class Server:
    """The answering end of a connection. Any thread may answer a request or notify."""

    def __init__(
        self,
        write_line: LineWriter = write_to_stdout,
        reported_errors: tuple[type[Exception], ...] = (),
    ) -> None:
        """A handler's exception goes to the client if it is one of `reported_errors`.

        Any other exception is a bug, and propagates to the caller of `serve` or `answer`.
        """
        self._write_line = write_line
        self._reported_errors = reported_errors
        self._request_types: dict[str, type] = {}
        self._handlers: dict[str, Callable[[Any], object]] = {}
        self._write_lock = threading.Lock()

    def register(
        self, request_type: type[Request[ReplyT]], handler: Callable[[Any], ReplyT]
    ) -> None:
        """Answer each request of this type with `handler(request)`."""
        self._request_types[method_name(request_type)] = request_type
        self._handlers[method_name(request_type)] = handler

    def serve(self, lines: Iterable[bytes | str]) -> None:
        """Answer requests in order until `lines`, such as `sys.stdin`, ends."""
        for line in lines:
            self.answer(IncomingRequest(line))

    def answer(self, incoming: IncomingRequest) -> None:
        """Run a request's handler and send the reply. Raise `ProtocolError` if it has none."""
        try:
            request = _decode(self._request_types[incoming.method], incoming.params)
        except _INVALID_MESSAGE:
            raise _invalid_line_error(incoming.line) from None
        try:
            result = self._handlers[incoming.method](request)
        except self._reported_errors as error:
            self._write({"id": incoming.number, "error": str(error)})
        else:
            self._write({"id": incoming.number, "result": result})

    def notify(self, notification: Notification) -> None:
        """Send a notification to the client."""
        self._write({"method": method_name(type(notification)), "params": notification})

    def _write(self, message: dict[str, object]) -> None:
        line = _to_json(message)
        with self._write_lock:
            self._write_line(line)


# What parsing and decoding raise on a line that is not a valid message.
_INVALID_MESSAGE = (ValueError, KeyError, TypeError)


def _invalid_line_error(line: bytes | str) -> ProtocolError:
    return ProtocolError(f"an invalid message: {line!r:.80}")


def _to_json(message: dict[str, object]) -> str:
    return json.dumps(message, default=_encode)


def _encode(value: object) -> object:
    """Convert a value that the `json` module cannot write into one that it can."""
    if isinstance(value, bytes):
        return binascii.b2a_base64(value, newline=False).decode()
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


def _decode(expected: Any, value: Any) -> Any:
    """Convert parsed JSON to the type `expected`. Raise one of `_INVALID_MESSAGE` on a mismatch."""
    if type(value) is expected or expected is Any or typing.is_typeddict(expected):
        return value
    if expected is float and type(value) is int:
        return value
    if expected is bytes:
        return binascii.a2b_base64(value)
    container = typing.get_origin(expected)
    parameters = typing.get_args(expected)
    if container in (types.UnionType, typing.Union):
        return _decode_union(parameters, value)
    if container is list and isinstance(value, list):
        return [_decode(parameters[0], item) for item in value]
    if container is tuple and isinstance(value, list):
        if parameters[-1] is Ellipsis:
            return tuple(_decode(parameters[0], item) for item in value)
        return tuple(_decode(kind, item) for kind, item in zip(parameters, value, strict=True))
    if container is dict and isinstance(value, dict):
        return {key: _decode(parameters[1], item) for key, item in value.items()}
    if isinstance(expected, type) and isinstance(value, dict):
        field_types = _field_types(expected)
        return expected(**{name: _decode(field_types[name], value[name]) for name in value})
    raise TypeError(f"expected {expected}, not a {type(value).__name__}")


def _decode_union(alternatives: tuple[Any, ...], value: Any) -> Any:
    if type(value) in alternatives:
        return value
    for alternative in alternatives:
        try:
            return _decode(alternative, value)
        except _INVALID_MESSAGE:
            continue
    raise TypeError(f"expected one of {alternatives}, not a {type(value).__name__}")


@cache
def _field_types(message_type: type) -> dict[str, Any]:
    if not dataclasses.is_dataclass(message_type):
        raise TypeError(f"expected {message_type}, not a dict")
    return typing.get_type_hints(message_type)


def _reply_type(request_type: Any) -> Any:
    """Return `X` for a class that derives from `Request[X]`."""
    (base,) = request_type.__orig_bases__
    (reply_type,) = typing.get_args(base)
    return reply_type
