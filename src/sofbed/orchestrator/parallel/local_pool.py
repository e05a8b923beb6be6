"""Run a function on many tasks, in a pool of processes on this machine."""

import itertools
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

import loky

from sofbed.errors import SofbedError

Task = TypeVar("Task")
Result = TypeVar("Result")

# Each process keeps to one core. Otherwise they would distort each other's planning times.
_SINGLE_THREADED_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}
_TASKS_PER_PROCESS = 2  # one running and one waiting, so that a process is never idle
_PARENT_POLL_INTERVAL_S = 0.5


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return int(loky.cpu_count())


def completed(
    function: Callable[[Task], Result], tasks: Iterable[Task], processes: int
) -> Generator[tuple[Task, Result], None, None]:
    """Yield each task with its result, as they finish. Closing the generator ends the processes."""
    # Unlike `multiprocessing`, loky does not run the user's script again in each process.
    pool = loky.ProcessPoolExecutor(
        processes,
        initializer=_initialise_worker,
        initargs=(os.getpid(),),
        env=_SINGLE_THREADED_ENVIRONMENT,
    )
    waiting = iter(tasks)
    running: dict[Future[Result], Task] = {}
    try:
        while True:
            for task in itertools.islice(waiting, _TASKS_PER_PROCESS * processes - len(running)):
                running[pool.submit(function, task)] = task
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            # Successes go first, so that they are saved before a failure ends the run.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    except loky.BrokenProcessPool:
        raise SofbedError("a worker process died, perhaps because memory ran out") from None
    finally:
        pool.shutdown(kill_workers=bool(running))


def _initialise_worker(parent_pid: int) -> None:
    """Make a worker leave warnings and Ctrl-C to its parent, and exit if the parent is killed."""
    logging.getLogger("sofbed").disabled = True  # the parent has logged the same warnings
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(_PARENT_POLL_INTERVAL_S)
    os._exit(1)
