"""Typed remote procedure calls to a child process, over a `multiprocessing` pipe.

Both processes import a `Protocol` class that lists the calls. The child implements it, and the
parent names its methods, so mypy checks the arguments and the result on both sides:

    class AdderCalls(Protocol):
        def add(self, a: int, b: int) -> int: ...

    # In the child:
    adder: AdderCalls = Adder()
    serve(connection, adder)

    # In the parent:
    client = RpcClient[AdderCalls](connection, name="the adder", timeout_s=10)
    total = client.call(AdderCalls.add, 1, 2)

Arguments and results are pickled, so use this only between processes that trust each other. A
method may also return a socket, whose file descriptor is then passed to the parent.

Every request has a number, which its reply repeats. If a call times out or is interrupted, its
reply may still arrive. The next call sees from the number that the reply is stale, and drops it.
"""

import itertools
import os
import socket
import struct
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle
from typing import Concatenate, Generic, ParamSpec, TypeVar, cast

from sofbed.errors import TrialError

Service = TypeVar("Service")
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class _Request:
    number: int
    method_name: str
    args: tuple[object, ...]
    kwargs: dict[str, object]


@dataclass(frozen=True)
class _Reply:
    number: int  # that of the request
    result: object = None
    socket_follows: bool = False  # the result is a socket, which is sent right after this reply
    error: TrialError | None = None  # raised by the method
    crash: str | None = None  # a description of any other exception that the method raised


class RpcClient(Generic[Service]):
    """The calling end of a pipe. Several threads may use it, and their calls run one at a time.

    Args:
        connection: One end of a duplex `multiprocessing.Pipe`.
        name: What error messages call the other process, such as "the controller".
        timeout_s: The time allowed for a call, including any wait for other threads' calls.
        describe_death: Returns the error message to use once the other process has died.
    """

    def __init__(
        self,
        connection: Connection,
        *,
        name: str,
        timeout_s: float,
        describe_death: Callable[[], str] | None = None,
    ) -> None:
        self._connection = connection
        self._name = name
        self._timeout_s = timeout_s
        self._describe_death = describe_death or (lambda: f"{name} died")
        self._lock = threading.Lock()
        self._request_numbers = itertools.count()
        self._is_stuck_in_message = False
        _set_transfer_timeout(connection, timeout_s)

    def call(
        self,
        method: Callable[Concatenate[Service, Arguments], Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        """Run `method` in the other process, and return its result.

        Raises:
            TrialError: The method failed, the call timed out, or the other process died.
        """
        return self.call_within(self._timeout_s, method, *args, **kwargs)

    def call_within(
        self,
        timeout_s: float,
        method: Callable[Concatenate[Service, Arguments], Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        """Do the same as `call`, with a different timeout for this call."""
        request = _Request(next(self._request_numbers), method.__name__, args, kwargs)
        try:
            reply = self._exchange(request, deadline=time.monotonic() + timeout_s)
        except TimeoutError:
            raise TrialError(f"{self._name} did not answer within {timeout_s:g} s") from None
        except (OSError, EOFError):
            raise TrialError(self._describe_death()) from None
        if reply.error is not None:
            raise reply.error
        if reply.crash is not None:
            raise TrialError(f"{self._name} failed: {reply.crash}")
        return cast(Result, reply.result)

    def _exchange(self, request: _Request, deadline: float) -> _Reply:
        """Send a request and return its reply, or raise `TimeoutError`."""
        if not self._lock.acquire(timeout=_seconds_until(deadline)):
            raise TimeoutError
        try:
            if self._is_stuck_in_message:
                raise TimeoutError
            self._connection.send(request)
            while True:
                reply = self._receive(deadline)
                if reply.number == request.number:
                    return reply
                if isinstance(reply.result, socket.socket):
                    reply.result.close()  # nobody is waiting for this stale result
        except BlockingIOError:
            # Only part of a message was transferred, so no later message could be decoded.
            self._is_stuck_in_message = True
            raise TimeoutError from None
        finally:
            self._lock.release()

    def _receive(self, deadline: float) -> _Reply:
        """Return the next reply, with the socket that follows it, if any, as its result."""
        if not self._connection.poll(_seconds_until(deadline)):
            raise TimeoutError
        reply: _Reply = self._connection.recv()
        if not reply.socket_follows:
            return reply
        received_socket = socket.socket(fileno=recv_handle(self._connection))
        received_socket.set_inheritable(False)
        return _Reply(reply.number, result=received_socket)


def serve(connection: Connection, service: object) -> None:
    """Answer calls to the methods of `service`, one at a time, until the client closes its end."""
    with suppress(EOFError, ConnectionError):
        while True:
            serve_one_call(connection, service)


def serve_one_call(connection: Connection, service: object) -> None:
    """Wait for one call to a method of `service`, run it, and send the reply.

    An exception in the method is reported to the client. If it is not a `TrialError`, it is a
    bug, so its traceback is also printed.
    """
    request: _Request = connection.recv()
    try:
        result = getattr(service, request.method_name)(*request.args, **request.kwargs)
    except TrialError as error:
        connection.send(_Reply(request.number, error=error))
        return
    except Exception as error:
        traceback.print_exc()
        connection.send(_Reply(request.number, crash=repr(error)))
        return
    if isinstance(result, socket.socket):
        with result:  # the client gets a duplicate of the file descriptor
            connection.send(_Reply(request.number, socket_follows=True))
            send_handle(connection, result.fileno(), 0)  # only Windows uses this process id
    else:
        connection.send(_Reply(request.number, result=result))


def _seconds_until(deadline: float) -> float:
    return max(0.0, deadline - time.monotonic())


def _set_transfer_timeout(connection: Connection, timeout_s: float) -> None:
    """Make a read or write that makes no progress for `timeout_s` raise `BlockingIOError`.

    A `Connection` has no such timeout. Without it, sending a message that is larger than the
    kernel's buffer to a frozen process would block forever.
    """
    seconds, microseconds = divmod(round(timeout_s * 1e6), 1_000_000)
    timeval = struct.pack("ll", seconds, microseconds)
    with socket.socket(fileno=os.dup(connection.fileno())) as pipe_socket:
        pipe_socket.setblocking(True)  # whatever `socket.setdefaulttimeout` says
        pipe_socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, timeval)
        pipe_socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, timeval)
