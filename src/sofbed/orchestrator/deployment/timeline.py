"""Follows a trial's forest events, and gives the deployment that each one leads to."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from sofbed.forest.model import Problem
from sofbed.forest.planning import Plan
from sofbed.orchestrator.config.settings import Settings
from sofbed.orchestrator.deployment.builder import StreamSpec
from sofbed.orchestrator.deployment.model import Deployment, Process
from sofbed.orchestrator.deployment.multicast import MulticastBuilder
from sofbed.orchestrator.deployment.sessions import ViewerSession
from sofbed.orchestrator.deployment.unicast import UnicastBuilder
from sofbed.orchestrator.pipeline import Pipeline
from sofbed.orchestrator.scenarios.active_forests import LIVE_END_MARGIN_S, ActiveForests
from sofbed.orchestrator.scenarios.forest_events import ChainKey, ForestEvent
from sofbed.orchestrator.scenarios.scenario import Scenario
from sofbed.vnfs.deliveries import Delivery


@dataclass(frozen=True)
class TimelineStep:
    """A forest event, with every stream and the deployment as they are after it."""

    event: ForestEvent
    streams: Sequence[StreamSpec]
    deployment: Deployment

    @property
    def plans(self) -> dict[int, Plan]:
        """Every stream's plan, by its number."""
        return {spec.stream: spec.plan for spec in self.streams}


def deploy(streams: Iterable[StreamSpec], delivery: Delivery, previous: Deployment) -> Deployment:
    """Return the deployment of some streams. It keeps what it can of the previous one."""
    builder_class = MulticastBuilder if delivery.multicast else UnicastBuilder
    builder = builder_class(delivery, previous)
    for stream in streams:
        builder.add_stream(stream)
    return builder.build()


class DeploymentPlanner:
    """Holds every stream's current forest and viewers, and builds the deployment for them."""

    def __init__(
        self,
        settings: Settings,
        scenario: Scenario,
        plan_forest: Callable[[Problem], Plan],
        pipelines: Mapping[ChainKey, Pipeline],
        sessions: Iterable[ViewerSession],
    ) -> None:
        any_pipeline = next(iter(pipelines.values()))  # all have the same clip
        self.forests = ActiveForests(
            scenario,
            plan_forest,
            bitrate=settings.video.bitrate,
            duration_s=any_pipeline.clip.seconds,
            end_margin_s=LIVE_END_MARGIN_S,
        )
        self._delivery = settings.delivery_type
        self._pipelines = pipelines
        self._sessions = tuple(sessions)
        self._viewers: dict[tuple[int, str], Process] = {}  # the latest, by stream and node

    def apply(self, event: ForestEvent) -> None:
        """Change the forests as an event asks, or raise `InfeasibleEventError`."""
        self.forests.apply(event)
        for session in self._sessions:
            if session.start is event:
                self._viewers[session.stream, session.node] = session.process

    @property
    def plans(self) -> dict[int, Plan]:
        """Every stream's current plan, by its number."""
        return self.forests.plans

    def next_deployment(self, previous: Deployment) -> Deployment:
        """Return the deployment of the current forests."""
        return deploy(self._streams(), self._delivery, previous)

    def timeline(self, events: Iterable[ForestEvent], empty: Deployment) -> list[TimelineStep]:
        """Apply the events one by one, starting from an empty deployment, and return each step."""
        deployment = empty
        steps = []
        for event in events:
            self.apply(event)
            deployment = self.next_deployment(deployment)
            steps.append(TimelineStep(event, self._streams(), deployment))
        return steps

    def _streams(self) -> list[StreamSpec]:
        streams = []
        for stream, state in self.forests.streams.items():
            nodes = state.plan.problem.destinations
            viewers = {node: self._viewers[stream, node] for node in nodes}
            streams.append(StreamSpec(stream, state.plan, self._pipelines[state.chain], viewers))
        return streams


class TimelineReplay:
    """Takes the place of a `DeploymentPlanner` in a trial without adaptation.

    It returns the steps that were computed before the trial, so nothing is planned while it plays.
    """

    def __init__(self, timeline: Sequence[TimelineStep], delivery: Delivery) -> None:
        self._timeline = timeline
        self._delivery = delivery
        self._applied = 0  # how many of the timeline's events

    def apply(self, event: ForestEvent) -> None:
        """Advance to the next step, whose event this must be."""
        assert event is self._timeline[self._applied].event
        self._applied += 1

    @property
    def plans(self) -> dict[int, Plan]:
        """Every stream's current plan, by its number."""
        return self._timeline[self._applied - 1].plans if self._applied else {}

    def next_deployment(self, previous: Deployment) -> Deployment:
        """Return the deployment of the current forests."""
        *earlier_steps, step = self._timeline[: self._applied]
        if not earlier_steps or previous is earlier_steps[-1].deployment:
            return step.deployment
        # Several events were applied in one update, so the ports and groups to keep are different.
        return deploy(step.streams, self._delivery, previous)
