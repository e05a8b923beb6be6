"""Export an experiment's network as a file that requests it from Emulab or CloudLab."""

from pathlib import Path

from sofbed.errors import InputError, warn_once
from sofbed.field_types import Range
from sofbed.orchestrator.config.sweep import points
from sofbed.orchestrator.experiment import Experiment, at_point
from sofbed.orchestrator.scenarios.scenario import sample_scenario
from sofbed.topologies.emulab import ns, rspec
from sofbed.topologies.emulab.request import build_request
from sofbed.topologies.network import Network, Pair

_WRITERS_BY_SUFFIX = {".ns": ns.write, ".xml": rspec.write, ".rspec": rspec.write}
_EXPORTED_REPETITION = 1


def export(experiment: Experiment, path: Path) -> None:
    """Write the network of the experiment's first repetition as an NS file or an RSpec.

    The suffix of `path` selects the format.
    """
    write = _WRITERS_BY_SUFFIX.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path} must end in .ns for an NS file, or .xml or .rspec for an RSpec")
    network = sample_scenario(experiment.settings, _EXPORTED_REPETITION).network
    varying_links = _varying_links(experiment, network)
    if varying_links:
        warn_once(
            f"{len(varying_links)} links vary during or between trials, so they are requested at "
            "full capacity. Each trial shapes them."
        )
    path.write_text(write(build_request(network, varying_links)), encoding="utf-8")


def _varying_links(experiment: Experiment, network: Network) -> set[Pair]:
    """Return the links that an event, a trace, a random bandwidth or the sweep changes."""
    settings = experiment.settings
    varying_links = set(settings.links_with_bandwidth_events)
    for pair, link_spec in settings.topology.link_specs.items():
        if link_spec.trace or isinstance(link_spec.bandwidth, Range):
            varying_links.add(pair)
    exported_links = set(network.links)
    for sweep_point in points(settings.sweep):
        point_settings = at_point(experiment, sweep_point).settings
        point_links = sample_scenario(point_settings, _EXPORTED_REPETITION).network.links
        varying_links |= point_settings.links_with_bandwidth_events
        varying_links |= {link.pair for link in point_links if link not in exported_links}
    return varying_links
