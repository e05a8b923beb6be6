"""Runs tasks on the workers of a Dask scheduler.

Each task is tied to one worker. Dask would otherwise run a lost one again by itself, and its first
attempt would be on no record.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any, TypeVar

from sofbed.errors import InputError, ProgressCallback, SofbedError, missing_extra_error

Task = TypeVar("Task")
Call = tuple[Any, ...]  # a function and its arguments
Equip = Callable[[Callable[..., Any]], None]  # is given a way to call a function on a new worker
_CONNECT_S = 15
_NO_WORKER_S = 600
_LOOK_EVERY_S = 0.5


class Lost(str):
    """Why a task gave no result."""


@contextmanager
def connected(scheduler: str, equip: Equip, say: ProgressCallback) -> Iterator["Cluster"]:
    if not find_spec("distributed"):
        raise missing_extra_error("to use a scheduler", "dask")
    from distributed import Client

    if not scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty")
    try:
        client: Any = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f'"{scheduler}" is not the address of a scheduler: {error}') from None
    except OSError:
        raise SofbedError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield Cluster(client, equip, say)


class Cluster:
    def __init__(self, client: Any, equip: Equip, say: ProgressCallback) -> None:
        self._client, self._equip, self._say = client, equip, say
        self._equipped: set[str] = set()
        self._barred: dict[str, str] = {}

    def completed(
        self, queue: deque[Task], call: Callable[[Task, str], Call], one_per_machine: bool
    ) -> Iterator[tuple[Task, Any]]:
        """Each task with its result, or with `Lost`. The caller may add to the queue meanwhile."""
        from distributed import wait

        running: dict[Any, tuple[Task, str]] = {}
        while queue or running:
            workers = self._workers(0 if running else _NO_WORKER_S)
            for future, (task, address) in list(running.items()):
                if future.done() or address not in workers:
                    del running[future]
                    try:
                        result = self._result(future, address)
                    except InputError:
                        raise
                    except (SofbedError, OSError) as error:
                        result = self._bar(address, error)
                    yield task, result
            if workers and workers.keys() <= self._barred.keys():
                raise SofbedError(self._barred[next(iter(workers))])
            load = Counter(address for _, address in running.values())
            for address, about in workers.items():
                if one_per_machine:
                    room = all(
                        workers[other]["host"] != about["host"]
                        for other in +load
                        if other in workers
                    )
                else:
                    room = 2 * about["nthreads"] - load[address]
                for _ in range(min(room, len(queue)) if room and self._ready(address) else 0):
                    task = queue.popleft()
                    running[self._submit(address, *call(task, address))] = task, address
                    load[address] += 1
            with suppress(Exception):  # whatever ends the wait shows in the next round
                wait(list(running), _LOOK_EVERY_S, "FIRST_COMPLETED")

    def _workers(self, patience_s: float) -> dict[str, Any]:
        deadline, told = time.monotonic() + patience_s, False
        while True:
            if self._client.status != "running":
                raise SofbedError(
                    "the Dask scheduler went away. The same command goes on from here"
                )
            workers: dict[str, Any] = self._client.scheduler_info(n_workers=-1)["workers"]
            if workers or not patience_s:
                return workers
            if time.monotonic() > deadline:
                raise SofbedError(f"the scheduler has had no worker for {patience_s} s")
            if not told:
                self._say("Waiting for a worker.")
            told = True
            time.sleep(_LOOK_EVERY_S)

    def _bar(self, address: str, error: Exception) -> Lost:
        """One machine's fault must not end the others' work."""
        self._barred[address] = cause = f"the worker at {address} is not used: {error}"
        self._say(cause)
        return Lost(cause)

    def _submit(self, address: str, *call: Any) -> Any:
        return self._client.submit(*call, workers=[address], pure=False)

    def _result(self, future: Any, address: str) -> Any:
        """Raises what the task raised."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        with suppress(CancelledError, KilledWorker):
            while address in self._workers(0):
                with suppress(TimeoutError):
                    return future.result(_CONNECT_S if future.done() else _LOOK_EVERY_S)
        future.cancel()
        return Lost(f"the worker at {address} was lost")

    def _ready(self, address: str) -> bool:
        def there(*call: Any) -> Any:
            if isinstance(result := self._result(self._submit(address, *call), address), Lost):
                raise ConnectionAbortedError
            return result

        if address not in self._equipped and address not in self._barred:
            try:
                self._equip(there)
            except ConnectionAbortedError:
                return False
            except (SofbedError, ImportError, OSError) as error:
                self._bar(address, error)
            self._equipped.add(address)
        return address not in self._barred
