"""Algorithms by name: ours, and users' own as `package.module:function` or `file.py:function`."""

import hashlib
import importlib
import operator
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType

from sofbed.errors import InputError, suggestion
from sofbed.forest.model import Arc, Forest, Problem, Vnf
from sofbed.textfile import resolve_path

DISTRIBUTED = "sofda-distributed"
BUILT_IN = {
    "sofda": "sofda:sofda",
    "sofda-ss": "baselines:sofda_ss",
    "est": "baselines:est",
    "enemp": "baselines:enemp",
    "st": "baselines:st",
    DISTRIBUTED: "distributed.launch:sofda_distributed",
    "refined": "refined:refined",
    "optimal": "refined:optimal",
}
PlanFunction = Callable[[Problem], Forest]


@dataclass(frozen=True)
class Algorithm:
    reference: str
    function: PlanFunction
    ours: bool = True
    sha256: str | None = None  # of the file that a user's is in
    copy: int = 1  # among those of its name in an experiment

    @property
    def label(self) -> str:
        return label(self.reference) + f"#{self.copy}" * (self.copy > 1)


def reference(name: str, folder: Path) -> str:
    """`name` in a form that means the same from any folder. Imports nothing."""
    if name in BUILT_IN:
        return name
    home, _, function = (f"{name}:plan" if name.endswith(".py") else name).rpartition(":")
    if function.isidentifier() and home.endswith(".py"):
        if not (path := resolve_path(folder, home)).is_file():
            raise ValueError(f"no file {path}")
        return f"{path}:{function}"
    if all(word.isidentifier() for word in [*home.split("."), function]):
        return name
    raise ValueError(
        f'no algorithm "{name}".{suggestion(name, BUILT_IN)} '
        "Your own is written package.module:function or file.py:function"
    )


def label(reference: str) -> str:
    """What results call it."""
    return reference.rpartition("/")[2]


def algorithm(reference: str, time_limit: float | None = None, folder: Path = Path()) -> Algorithm:
    """Imports it, so that no plan's time includes that. Only `optimal` takes the time limit.

    A module that is not installed is looked for in `folder`, and in the working directory.
    """
    home, _, name = BUILT_IN.get(reference, reference).rpartition(":")
    if reference in BUILT_IN:
        function = getattr(importlib.import_module(f"sofbed.forest.{home}"), name)
        limited = reference == "optimal" and time_limit
        return Algorithm(reference, partial(function, seconds=time_limit) if limited else function)
    places = [Path(home).parent] if home.endswith(".py") else [folder.resolve(), Path.cwd()]
    sys.path += [place for place in map(str, places) if place not in sys.path]
    with _users_code(f"cannot import {home}"):
        module = _file(Path(home)) if home.endswith(".py") else importlib.import_module(home)
    if not callable(function := getattr(module, name, None)):
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        raise InputError(f'{home} has no function "{name}".{suggestion(name, own)}')
    file = getattr(module, "__file__", None)
    sha256 = hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else None
    return replace(users(label(reference), function), reference=reference, sha256=sha256)


def users(label: str, function: PlanFunction) -> Algorithm:
    def guarded(problem: Problem) -> Forest:
        # A copy, so that it cannot change what its forest is checked against.
        own = replace(
            problem,
            links=dict(problem.links),
            vms=dict(problem.vms),
            slots={},
            source_costs={},
            domains={},
        )
        with _users_code(f"{label} failed"):
            forest = function(own)
        if not isinstance(forest, Forest):
            raise InputError(f"{label} must return a sofbed.Forest, not {forest!r:.60}")
        with _users_code(f"{label} returned a malformed forest"):
            return Forest(
                tuple(Vnf(_name(vm), operator.index(stage)) for vm, stage in forest.vnfs),
                tuple(
                    Arc(_name(a), _name(b), operator.index(stage)) for a, b, stage in forest.links
                ),
                tuple(map(str, [forest.notes] if isinstance(forest.notes, str) else forest.notes)),
                None if forest.lower_bound is None else float(forest.lower_bound),
            )

    return Algorithm(label, guarded, ours=False)


def _name(node: object) -> str:
    if not isinstance(node, str):
        raise TypeError(f"{node!r:.60} is not a node's name")
    return str(node)


def _file(path: Path) -> ModuleType:
    """Run afresh each time, so that an edit counts."""
    module = ModuleType(f"_sofbed_algorithm_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def _users_code(what: str) -> Iterator[None]:
    """What it prints goes to standard error, and what it raises is named with its line."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename != __file__ and not frame.filename.endswith(("contextlib.py", ">"))
        ]
        theirs = [f for f in frames if f.filename == frames[0].filename != importlib.__file__]
        at = f" at {theirs[-1].filename}:{theirs[-1].lineno}" if theirs else ""
        raise InputError(f"{what}{at}: {type(error).__name__}: {error}") from error
