"""A trial's forests over time, as deployments. Pure."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from sofbed.forest.planning import Plan
from sofbed.orchestrator.change import Change
from sofbed.orchestrator.delivery import Show, deploy
from sofbed.orchestrator.deployment import Deployment, Process
from sofbed.orchestrator.lineup import Lineup
from sofbed.orchestrator.script import Cue
from sofbed.orchestrator.trial import Trial
from sofbed.testbed.blueprint import Blueprint


class Production:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        rate, seconds = trial.settings.video.bitrate, trial.pipeline.clip.seconds
        self.lineup = Lineup(trial.scenario, trial.planner, rate, seconds)
        self._viewers: dict[tuple[int, str], Process] = {}

    @property
    def plans(self) -> dict[int, Plan]:
        return {stream: channel.plan for stream, channel in self.lineup.channels.items()}

    def apply(self, cue: Cue) -> None:
        self.lineup.apply(cue)
        arriving = (own for own in self._trial.audience if own.begins is cue)
        self._viewers |= {(own.stream, own.node): own.process for own in arriving}

    def deployed(self, before: Deployment) -> Deployment:
        shows = (
            Show(
                stream,
                plan.problem,
                plan.forest,
                self._trial.pipelines[chain],
                {node: self._viewers[stream, node] for node in plan.problem.destinations},
            )
            for stream, (_, chain, plan) in self.lineup.channels.items()
        )
        return deploy(shows, self._trial.settings.delivery, before)


def as_scripted(trial: Trial) -> Iterator[tuple[Cue, Deployment]]:
    """What follows each cue, unless adaptation steps in."""
    production, deployment = Production(trial), Deployment(trial.wiring)
    for cue in trial.cues:
        production.apply(cue)
        yield cue, (deployment := production.deployed(deployment))


def hosts_of(trial: Trial) -> tuple[str, ...]:
    """Adaptation may put a VNF on any VM, and under tcp a relay on any node."""
    nodes = {node for _, deployment in as_scripted(trial) for node in deployment.hosts}
    nodes.update(trial.background.hosts)
    if trial.settings.adaptation:
        streams = (cue.subject["sources"] for cue in trial.cues if cue.kind == "stream")
        nodes.update(trial.scenario.problem.vms, *streams)
        nodes.update(trial.scenario.network.nodes * (trial.settings.delivery == "tcp"))
    return tuple(node for node in trial.scenario.network.nodes if node in nodes)


def blueprint_of(trial: Trial) -> Blueprint:
    return Blueprint(
        trial.scenario.network,
        hosts_of(trial),
        changing=trial.settings.reshaped,
        congestion_control=trial.settings.congestion_control or "cubic",
        seed=str(trial.seed),
        domains=trial.plan.problem.domains if trial.plan.forest.effort else {},
    )


def describe(trial: Trial) -> str:
    """Every rule and command: those at the start, and then what each cue changes."""
    steps, more = list(as_scripted(trial)), trial.background
    first = steps[0][1]
    whole = replace(
        first, rules=first.rules + more.rules, processes=first.processes + more.processes
    )
    changes = (
        f"\n\nat {cue.at:g} s, {cue.text}\n{Change(old, new)}"
        for (_, old), (cue, new) in pairwise(steps)
    )
    return f"{whole}{''.join(changes)}"
