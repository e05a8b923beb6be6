"""Calls between a client and a server that are joined by lists of lines."""

import json
import threading
from dataclasses import dataclass
from typing import Any, TypedDict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed.json_rpc import (
    Client,
    ConnectionClosedError,
    DeadlineError,
    Notification,
    ProtocolError,
    RemoteError,
    Request,
    Server,
)


class Load(TypedDict):
    busy: float


@dataclass(frozen=True)
class Thumbnail:
    frame: int | None
    pixels: bytes


@dataclass(frozen=True)
class Everything:
    text: str
    flag: bool
    position: int | str
    frames: list[tuple[float, int | None]]
    ports: tuple[int, ...]
    versions: dict[str, str | None]
    thumbnails: list[Thumbnail] | None
    load: Load


@dataclass(frozen=True)
class Echo(Request[Everything]):
    value: Everything


@dataclass(frozen=True)
class Double(Request[int]):
    number: int


@dataclass(frozen=True)
class DoNothing(Request[None]):
    pass


@dataclass(frozen=True)
class Query(Request[Any]):
    pass


@dataclass(frozen=True)
class Progress(Notification):
    percent: float


class Connection:
    """A client and a server. A line moves between them only when the test says so."""

    def __init__(self):
        self.requests = []
        self.replies = []
        self.notifications = []
        self.client = Client(self.requests.append, [Progress], self.notifications.append)
        self.server = Server(self.replies.append, reported_errors=(OSError,))
        self.server.register(Echo, lambda request: request.value)
        self.server.register(Double, lambda request: 2 * request.number)
        self.server.register(DoNothing, lambda request: None)
        self.server.register(Query, lambda request: [{"ifname": "lo"}])

    def run_server(self):
        self.server.serve(self.requests)
        self.requests.clear()

    def exchange(self):
        self.run_server()
        while self.replies:
            self.client.receive(self.replies.pop(0).encode())

    def call(self, request):
        reply = self.client.send(request)
        self.exchange()
        return reply.result()


FLOATS = st.floats(allow_nan=False)
EVERYTHING = st.builds(
    Everything,
    frames=st.lists(st.tuples(FLOATS, st.none() | st.integers())),
    load=st.fixed_dictionaries({"busy": FLOATS}),
)


@given(EVERYTHING)
def test_a_value_of_any_supported_type_arrives_unchanged(value):
    assert Connection().call(Echo(value)) == value


def test_a_reply_may_be_none_or_untyped_json():
    assert Connection().call(DoNothing()) is None
    assert Connection().call(Query()) == [{"ifname": "lo"}]


def test_a_request_is_one_line_with_a_number_and_a_snake_case_method():
    connection = Connection()
    connection.client.send(DoNothing())
    assert connection.requests == ['{"id": 1, "method": "do_nothing", "params": {}}']


@given(st.permutations(range(6)))
def test_replies_in_any_order_reach_their_requests(order):
    connection = Connection()
    replies = [connection.client.send(Double(number)) for number in range(6)]
    connection.run_server()
    for index in order:
        assert not replies[index].done
        connection.client.receive(connection.replies[index])
    assert [reply.result() for reply in replies] == [0, 2, 4, 6, 8, 10]


def test_a_late_reply_is_not_taken_for_the_next_requests():
    connection = Connection()
    with pytest.raises(DeadlineError, match='no reply to "double" within 0 s'):
        connection.client.call(Double(1), timeout_s=0)
    second = connection.client.send(Double(2))
    connection.run_server()
    late_reply, second_reply = connection.replies
    connection.client.receive(late_reply)
    assert not second.done
    connection.client.receive(second_reply)
    assert second.result() == 4


def test_many_threads_can_share_a_client():
    server = Server(lambda line: client.receive(line))
    server.register(Double, lambda request: 2 * request.number)
    client = Client(lambda line: server.serve([line]))
    results = {}

    def call_many(first):
        for number in range(first, first + 100):
            results[number] = client.call(Double(number), timeout_s=60)

    threads = [threading.Thread(target=call_many, args=(first,)) for first in (0, 100, 200)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == {number: 2 * number for number in range(300)}


def test_a_notification_arrives_between_replies():
    connection = Connection()
    connection.server.notify(Progress(12.5))
    assert connection.call(Double(1)) == 2
    assert connection.notifications == [Progress(12.5)]


def test_a_reported_error_fails_only_its_call():
    def fill_disk(request):
        raise OSError("the disk is full")

    connection = Connection()
    connection.server.register(DoNothing, fill_disk)
    with pytest.raises(RemoteError, match=r"^the disk is full$"):
        connection.call(DoNothing())
    assert connection.call(Double(1)) == 2


def test_any_other_error_stops_the_server():
    connection = Connection()
    connection.server.register(DoNothing, lambda request: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        connection.call(DoNothing())


def test_the_end_of_the_connection_fails_unanswered_and_later_calls():
    connection = Connection()
    answered = connection.client.send(Double(1))
    connection.exchange()
    unanswered = connection.client.send(Double(2))
    connection.client.receive(None)
    assert answered.result() == 2
    for reply in unanswered, connection.client.send(Double(3)):
        with pytest.raises(ConnectionClosedError):
            reply.result()


@pytest.mark.parametrize(
    "line",
    [
        b"Welcome to the lab",
        b"\xff",
        b"7",
        b'["id"]',
        b'{"id": 1}',
        b'{"id": 2, "result": 2}',
        b'{"id": 1, "result": "two"}',
        b'{"id": 1, "result": {}}',
        b'{"method": "unknown", "params": {}}',
        b'{"method": "progress", "params": {}}',
        b'{"method": "progress", "params": {"percent": 1, "extra": 2}}',
    ],
)
def test_an_invalid_line_from_the_server_fails_the_connection(line):
    connection = Connection()
    reply = connection.client.send(Double(1))
    connection.client.receive(line)
    connection.client.receive(None)
    assert str(connection.client.failure) == f"an invalid message: {line!r}"
    with pytest.raises(ProtocolError):
        reply.result()


@pytest.mark.parametrize(
    "message",
    [
        "text",
        {"id": 1, "method": "unknown", "params": {}},
        {"id": 1, "method": "double", "params": {"number": "one"}},
    ],
)
def test_an_invalid_line_from_the_client_stops_the_server(message):
    with pytest.raises(ProtocolError):
        Connection().server.serve([json.dumps(message)])
