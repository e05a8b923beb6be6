"""An experiment's network, as a file that asks Emulab or CloudLab for it."""

from pathlib import Path

from sofbed.errors import InputError, warn_once
from sofbed.field_types import Range
from sofbed.orchestrator.config.sweep import points
from sofbed.orchestrator.experiment import Experiment, at_point
from sofbed.orchestrator.scenarios.scenario import sample_scenario
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.emulab.request import request

_WRITERS = {".ns": ns.write, ".xml": rspec.write, ".rspec": rspec.write}


def export(experiment: Experiment, path: Path) -> None:
    """Of its first repetition."""
    if not (write := _WRITERS.get(path.suffix.lower())):
        raise InputError(f"{path} must end in .ns for an NS file, or .xml or .rspec for an RSpec")
    settings = experiment.settings
    network, varying = sample_scenario(settings, 1).network, set(settings.reshaped)
    for pair, link in settings.topology.described.items():
        varying |= {pair} if link.trace or isinstance(link.bandwidth, Range) else set()
    for point in points(settings.sweep):
        other = at_point(experiment, point).settings
        varying |= other.reshaped | {
            own.pair for own in {*sample_scenario(other, 1).network.links} - {*network.links}
        }
    if varying:
        warn_once(
            f"{len(varying)} links vary, so they are asked for whole, and each run shapes them."
        )
    path.write_text(write(request(network, varying)), "utf-8")
