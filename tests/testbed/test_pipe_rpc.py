"""The RPC over a pipe, with its server on a thread."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import Pipe

import pytest

from sofbed.errors import TrialError
from sofbed.testbed.pipe_rpc import RpcClient, serve

LONG_TIMEOUT_S = 60
SHORT_TIMEOUT_S = 0.01  # only for calls that cannot be answered


class Service:
    def __init__(self):
        self.is_busy = threading.Event()
        self.may_reply = threading.Event()
        self.peer_socket = None

    def echo(self, value):
        return value

    def echo_when_allowed(self, value):
        self.is_busy.set()
        assert self.may_reply.wait(LONG_TIMEOUT_S)
        return value

    def fail(self, error):
        raise error

    def open_socket(self):
        assert self.may_reply.wait(LONG_TIMEOUT_S)
        self.peer_socket, returned_socket = socket.socketpair()
        self.peer_socket.settimeout(LONG_TIMEOUT_S)
        return returned_socket


@pytest.fixture
def service():
    return Service()


@pytest.fixture
def client(service):
    client_end, server_end = Pipe()
    with server_end, ThreadPoolExecutor() as pool:
        server = pool.submit(serve, server_end, service)
        with client_end:
            yield RpcClient(client_end, name="the service", timeout_s=LONG_TIMEOUT_S)
        service.may_reply.set()
        server.result()  # it ends without an error when the client closes its end


def test_arguments_and_results_may_be_larger_than_the_pipes_buffer(client):
    large = bytes(5_000_000)
    assert client.call(Service.echo, large) == large
    assert client.call(Service.echo, value=None) is None


def test_a_late_reply_is_never_taken_for_another_calls(client, service):
    for value in "first", "second":
        with pytest.raises(TrialError, match=r"^the service did not answer within 0\.01 s$"):
            client.call_within(SHORT_TIMEOUT_S, Service.echo_when_allowed, value)
    service.may_reply.set()
    assert client.call(Service.echo, "third") == "third"


def test_a_late_error_is_not_raised_in_another_call(client, service):
    with pytest.raises(TrialError, match="did not answer"):
        client.call_within(SHORT_TIMEOUT_S, Service.echo_when_allowed, None)
    with pytest.raises(TrialError, match="did not answer"):
        client.call_within(SHORT_TIMEOUT_S, Service.fail, TrialError("too late"))
    service.may_reply.set()
    assert client.call(Service.echo, "next") == "next"


def test_each_of_two_threads_gets_its_own_replies(client):
    def echo_all(values):
        return [client.call(Service.echo, value) for value in values]

    values_by_thread = [list(range(300)), list(range(300, 600))]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(echo_all, values_by_thread)) == values_by_thread


def test_the_timeout_includes_the_wait_for_another_threads_call(client, service):
    with ThreadPoolExecutor() as pool:
        slow_call = pool.submit(client.call, Service.echo_when_allowed, "slow")
        assert service.is_busy.wait(LONG_TIMEOUT_S)
        with pytest.raises(TrialError, match="did not answer"):
            client.call_within(SHORT_TIMEOUT_S, Service.echo, "quick")
        service.may_reply.set()
        assert slow_call.result() == "slow"


def test_an_error_reaches_the_caller_and_the_server_continues(client, capsys):
    with pytest.raises(TrialError, match=r"^tc failed$"):
        client.call(Service.fail, TrialError("tc failed"))
    assert not capsys.readouterr().err
    with pytest.raises(TrialError, match=r"^the service failed: KeyError\('bug'\)$"):
        client.call(Service.fail, KeyError("bug"))
    assert "Traceback" in capsys.readouterr().err
    assert client.call(Service.echo, 1) == 1


def test_a_socket_is_passed_to_the_caller(client, service):
    service.may_reply.set()
    with client.call(Service.open_socket) as received, service.peer_socket:
        received.sendall(b"hello")
        assert service.peer_socket.recv(100) == b"hello"
        assert not received.get_inheritable()


def test_a_late_socket_is_closed(client, service):
    with pytest.raises(TrialError, match="did not answer"):
        client.call_within(SHORT_TIMEOUT_S, Service.open_socket)
    service.may_reply.set()
    assert client.call(Service.echo, "next") == "next"
    with service.peer_socket:
        assert service.peer_socket.recv(100) == b""


def test_a_server_that_dies_is_reported_in_that_call_and_in_later_ones():
    client_end, server_end = Pipe()
    client = RpcClient(
        client_end, name="the service", timeout_s=LONG_TIMEOUT_S, describe_death=lambda: "it died"
    )

    def die_during_the_first_call():
        with server_end:
            server_end.recv()

    threading.Thread(target=die_during_the_first_call).start()
    with client_end:
        for _ in range(2):
            with pytest.raises(TrialError, match=r"^it died$"):
                client.call(Service.echo, 1)


def test_a_large_request_to_a_frozen_server_times_out():
    client_end, server_end = Pipe()
    with client_end, server_end:
        client = RpcClient(client_end, name="the service", timeout_s=SHORT_TIMEOUT_S)
        for value in bytes(5_000_000), "a later call":
            with pytest.raises(TrialError, match="did not answer"):
                client.call(Service.echo, value)
