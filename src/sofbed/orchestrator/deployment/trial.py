"""A trial, as far as it is decided before anything starts: one algorithm on one scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from sofbed.forest.algorithms import Algorithm
from sofbed.forest.model import Problem
from sofbed.forest.planning import Plan, solve
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.config.sweep import SweepPoint
from sofbed.orchestrator.deployment.background import background
from sofbed.orchestrator.deployment.model import Deployment
from sofbed.orchestrator.deployment.sessions import ViewerSession, audience
from sofbed.orchestrator.experiment import Experiment
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.scenarios.forest_events import ChainPaths, ForestEvent
from sofbed.orchestrator.scenarios.scenario import Scenario
from sofbed.testbed.port_map import PortMap
from sofbed.topologies.network import Link, Pair


class TrialKey(NamedTuple):
    repetition: int  # from 1
    point: int  # of the sweep, from 0
    algorithm: int  # in the experiment's list, from 0


@dataclass(frozen=True)
class Trial:
    name: str
    job: TrialKey
    point: SweepPoint
    experiment: Experiment  # at that point
    scenario: Scenario
    algorithm: Algorithm
    cues: tuple[ForestEvent, ...]  # from the first stream's arrival
    pipelines: Mapping[ChainPaths, Pipeline]
    wiring: PortMap
    _plans: list[tuple[Problem, Plan]] = field(default_factory=list)

    def planner(self, problem: Problem) -> Plan:
        """It remembers, so that no stream is planned while another plays unless it must be."""
        for known, plan in self._plans:
            if known == problem:
                return plan
        self._plans.append((problem, plan := solve(problem, self.algorithm)))
        return plan

    @property
    def plan(self) -> Plan:
        """The first stream's, at its start."""
        return self.planner(self.scenario.problem)

    @property
    def pipeline(self) -> Pipeline:
        return self.pipelines[self.cues[0].chain]

    @cached_property
    def audience(self) -> tuple[ViewerSession, ...]:
        return audience(self.settings, self.cues, self.pipelines)

    @cached_property
    def background(self) -> Deployment:
        return background(self.wiring, self.settings.background)

    @cached_property
    def final_links(self) -> dict[Pair, Link]:
        """As the last event leaves them. One that is down has no bandwidth."""
        links, down = {link.pair: link for link in self.scenario.network.links}, {}
        for event in sorted(self.settings.events, key=lambda event: event.at):
            if event.state:
                down[frozenset(event.link or ())] = event.state == "down"
            elif pair := frozenset(event.link or ()):
                links[pair] = replace(links[pair], bandwidth=event.bandwidth)
        return links | {pair: replace(links[pair], bandwidth=0) for pair in down if down[pair]}

    @property
    def settings(self) -> Settings:
        return self.experiment.settings

    @property
    def seed(self) -> int:
        """Of random loss. An experiment with this seed has it in its first repetition."""
        return self.settings.seed + (self.job.repetition - 1) * 10**12

    @property
    def timeout_s(self) -> float:
        last_event = max([self.cues[-1].at, *(event.at for event in self.settings.events)])
        media_s = max(self.pipeline.clip.seconds, self.settings.player.buffer)
        return self.settings.timeout or 60 + 10 * media_s + last_event
