"""These tests measure in real time: each worker has its own cores, and nothing else may run."""

import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _own_cores(worker_id):
    cores = sorted(os.sched_getaffinity(0))
    if worker_id != "master":
        workers = int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
        os.sched_setaffinity(0, cores[int(worker_id.removeprefix("gw")) :: workers])
