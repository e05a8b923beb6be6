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

# Imported on first use: every process on a host passes through this file, and needs none of them.
_HOMES = {
    **dict.fromkeys(["Arc", "Forest", "Problem", "Vnf"], "forest.model"),
    **dict.fromkeys(["join", "leave", "insert_vnf", "delete_vnf"], "forest.adjust"),
    **dict.fromkeys(["congest_link", "overload_vm"], "forest.adjust"),
    "Experiment": "orchestrator.experiment",
    "Plan": "forest.planning",
    "load": "orchestrator.experiment",
    "plan": "orchestrator.experiment",
    "read_results": "measurements.folder",
    "run": "orchestrator.campaign",
    "simulate": "orchestrator.simulation.runner",
    "write_report": "measurements.report",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sofbed' has no attribute {name!r}")
    return getattr(import_module(f"sofbed.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
