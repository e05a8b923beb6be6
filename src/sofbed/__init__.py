"""Plan multicast service forests, stream video through them, and measure what viewers see.

The names in `__all__` are the whole public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sofbed.errors import InputError, SofbedError, TrialError

if TYPE_CHECKING:
    from sofbed.forest.adjust import congest_link, delete_vnf, insert_vnf, join, leave, overload_vm
    from sofbed.forest.model import Arc, Forest, Problem, Vnf
    from sofbed.forest.planning import Plan
    from sofbed.measurements.folder import read_results
    from sofbed.measurements.report import write_report
    from sofbed.orchestrator.campaign import run
    from sofbed.orchestrator.experiment import Experiment, load, plan
    from sofbed.orchestrator.simulation.runner import simulate

__all__ = [
    "Arc",
    "Experiment",
    "Forest",
    "InputError",
    "Plan",
    "Problem",
    "SofbedError",
    "TrialError",
    "Vnf",
    "congest_link",
    "delete_vnf",
    "insert_vnf",
    "join",
    "leave",
    "load",
    "overload_vm",
    "plan",
    "read_results",
    "run",
    "simulate",
    "write_report",
]

# Each name is imported on first use. Every process on a host imports this file, and needs none.
_NAMES_BY_MODULE = {
    "sofbed.forest.adjust": (
        "congest_link",
        "delete_vnf",
        "insert_vnf",
        "join",
        "leave",
        "overload_vm",
    ),
    "sofbed.forest.model": ("Arc", "Forest", "Problem", "Vnf"),
    "sofbed.forest.planning": ("Plan",),
    "sofbed.measurements.folder": ("read_results",),
    "sofbed.measurements.report": ("write_report",),
    "sofbed.orchestrator.campaign": ("run",),
    "sofbed.orchestrator.experiment": ("Experiment", "load", "plan"),
    "sofbed.orchestrator.simulation.runner": ("simulate",),
}


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'sofbed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
