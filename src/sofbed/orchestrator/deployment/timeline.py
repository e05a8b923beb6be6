"""A trial's forests over time, as deployments. Pure."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from sofbed.forest.planning import Plan
from sofbed.orchestrator.deployment.builder import Show, deploy
from sofbed.orchestrator.deployment.diff import DeploymentDiff
from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.scenarios.active_forests import LIVE_END_MARGIN_S, ActiveForests
from sofbed.orchestrator.scenarios.forest_events import ForestEvent, StreamArrival
from sofbed.testbed.spec import TestbedSpec


class Production:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        rate, seconds = trial.settings.video.bitrate, trial.pipeline.clip.seconds
        self.lineup = ActiveForests(
            trial.scenario,
            trial.planner,
            bitrate=rate,
            duration_s=seconds,
            end_margin_s=LIVE_END_MARGIN_S,
        )
        self._viewers: dict[tuple[int, str], Process] = {}

    @property
    def plans(self) -> dict[int, Plan]:
        return self.lineup.plans

    def apply(self, cue: ForestEvent) -> None:
        self.lineup.apply(cue)
        arriving = (own for own in self._trial.audience if own.begins is cue)
        self._viewers |= {(own.stream, own.node): own.process for own in arriving}

    def deployed(self, before: Deployment) -> Deployment:
        shows = (
            Show(
                stream,
                state.plan.problem,
                state.plan.forest,
                self._trial.pipelines[state.chain],
                {node: self._viewers[stream, node] for node in state.plan.problem.destinations},
            )
            for stream, state in self.lineup.streams.items()
        )
        return deploy(shows, self._trial.settings.delivery, before)


def as_scripted(trial: Trial) -> Iterator[tuple[ForestEvent, Deployment]]:
    """What follows each cue, unless adaptation steps in."""
    production, deployment = Production(trial), Deployment(trial.wiring)
    for cue in trial.cues:
        production.apply(cue)
        yield cue, (deployment := production.deployed(deployment))


def hosts_of(trial: Trial) -> dict[str, frozenset[str]]:
    """With the kinds of process that each may run.

    Adaptation may put a VNF on any VM, and under tcp a relay on any node.
    """
    deployments = [trial.background, *(deployment for _, deployment in as_scripted(trial))]
    uses: set[tuple[str, str]] = {(p.node, p.kind) for own in deployments for p in own.processes}
    nodes = trial.scenario.network.nodes
    if trial.settings.adaptation:
        streams = (cue.roles.sources for cue in trial.cues if isinstance(cue, StreamArrival))
        uses.update((node, "source") for sources in streams for node in sources)
        uses.update((node, "vnf") for node in trial.scenario.problem.vms)
        uses.update((node, "relay") for node in nodes if trial.settings.delivery == "tcp")
    kinds = {node: frozenset(kind for at, kind in uses if at == node) for node in nodes}
    return {node: own for node, own in kinds.items() if own}


def blueprint_of(trial: Trial) -> TestbedSpec:
    events, pipelines, kinds = trial.settings.events, trial.pipelines.values(), hosts_of(trial)
    rates = sorted((e.bandwidth, e.link) for e in events if e.link and e.bandwidth is not None)
    return TestbedSpec(
        trial.scenario.network,
        tuple(kinds),
        max_bandwidths={frozenset(link): rate for rate, link in rates},
        congestion_control=trial.settings.tcp_congestion_control,
        seed=str(trial.seed),
        domains=trial.plan.problem.domains if trial.plan.forest.protocol_stats else {},
        toggled_links=frozenset(frozenset(event.link or ()) for event in events if event.state),
        needs_port_stats=bool(trial.settings.adaptation),
        used_switches=None if trial.settings.adaptation else _crossed(trial).union(kinds),
        process_kinds=kinds,
        files={
            "source": (trial.pipeline.clip.path,),
            "vnf": tuple({file for own in pipelines for file in own.files}),
        },
    )


def _crossed(trial: Trial) -> frozenset[str]:
    deployments = [trial.background, *(deployment for _, deployment in as_scripted(trial))]
    named = [*trial.settings.capture, *(event.link or () for event in trial.settings.events)]
    return frozenset(rule.switch for own in deployments for rule in own.rules).union(*named)


def describe(trial: Trial) -> str:
    """Every rule and command: those at the start, and then what each cue changes."""
    steps, more = list(as_scripted(trial)), trial.background
    first = steps[0][1]
    whole = replace(
        first, rules=first.rules + more.rules, processes=first.processes + more.processes
    )
    changes = (
        f"\n\nat {cue.at:g} s, {cue.description}\n{DeploymentDiff(old, new)}"
        for (_, old), (cue, new) in pairwise(steps)
    )
    return f"{whole}{''.join(changes)}"
