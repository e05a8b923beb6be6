"""Runs a function on many tasks, in as many processes as there are cores."""

import itertools
import logging
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

import loky

from sofbed.errors import SofbedError

Task = TypeVar("Task")
Result = TypeVar("Result")
# Each process has one core, or their times would disturb each other.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def cores() -> int:
    return int(loky.cpu_count())


def completed(
    function: Callable[[Task], Result], tasks: Iterable[Task], processes: int
) -> Generator[tuple[Task, Result], None, None]:
    """In the order in which they finish. Closing this ends the processes.

    Unlike `multiprocessing`, loky does not run the user's script again in each process.
    """
    pool = loky.ProcessPoolExecutor(
        processes, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    waiting = iter(tasks)
    running: dict[Future[Result], Task] = {}
    try:
        while True:
            for task in itertools.islice(waiting, 2 * processes - len(running)):
                running[pool.submit(function, task)] = task
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    except loky.BrokenProcessPool:
        raise SofbedError("a worker process died, perhaps for lack of memory") from None
    finally:
        pool.shutdown(kill_workers=bool(running))


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            threading.Event().wait(0.5)
        os._exit(1)

    logging.getLogger("sofbed").disabled = True  # the parent has told all
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
