"""These tests measure in real time: each worker has its own cores, and nothing else may run."""

import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _pin_to_separate_cores(worker_id):
    cores = sorted(os.sched_getaffinity(0))
    if worker_id != "master":
        workers = int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
        worker_number = int(worker_id.removeprefix("gw"))
        os.sched_setaffinity(0, cores[worker_number::workers])
