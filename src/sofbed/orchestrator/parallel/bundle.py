"""An experiment on its way to another process, perhaps on a machine with another disk."""

import json
import socket
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sofbed.errors import SofbedError
from sofbed.measurements.inputs import Input, with_portable_paths
from sofbed.media import cache
from sofbed.orchestrator.experiment import Experiment
from sofbed.yamlfile import SourceFile


class ExperimentBundle:
    def __init__(
        self, experiment: Experiment, inputs: Sequence[Input], shared_disk: bool = False
    ) -> None:
        self._inputs = inputs
        content, folder = experiment.to_dict(), str(experiment.origin.folder.resolve())
        if not shared_disk:
            content, folder = with_portable_paths(content, inputs), ""
        self.settings = json.dumps([content, folder, sorted({own.sha256 for own in inputs})])

    def deliver(self, there: Callable[..., Any]) -> None:
        """`there` calls a function on the other machine."""
        if (theirs := there(version, "sofbed")) != version("sofbed"):
            raise SofbedError(f"it has sofbed {theirs}, and this machine {version('sofbed')}")
        for own in self._inputs:
            if own.path and not there(_has, own.home):
                there(_store, own.home, own.path.read_bytes(), own.path.stat().st_mode)


class UnpackedBundle:
    def __init__(self, settings: str) -> None:
        content, folder, self._hashes = json.loads(settings)
        self.experiment = Experiment.of(content, SourceFile(folder=Path(folder or cache.folder())))

    def require(self, inputs: Iterable[Input]) -> None:
        """Refuse to mix in results from a file that is not the one that the run began with."""
        for own in inputs:
            if own.sha256 not in self._hashes:
                where = f"{own.reference} on {socket.gethostname()}"
                raise SofbedError(f"{where} differs from the one that this run began with")


def _has(home: str) -> bool:
    return (cache.folder() / home).exists()


def _store(home: str, content: bytes, mode: int) -> None:
    with cache.drafting(path := cache.folder() / home) as draft:
        draft.write(content)
    path.chmod(mode & 0o777)
