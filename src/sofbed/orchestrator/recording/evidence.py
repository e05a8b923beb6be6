"""Gathers what `trust` judges, less what the experiment itself asked for."""

from typing import Any

from sofbed.measurements import trust
from sofbed.orchestrator.deployment.model import Process
from sofbed.orchestrator.deployment.sessions import ViewerSession
from sofbed.orchestrator.deployment.trial import Trial
from sofbed.orchestrator.runtime import completion
from sofbed.orchestrator.runtime.runner import Observations
from sofbed.vnfs.messages import FinalReport


def evidence_of(trial: Trial, seen: Observations) -> trust.Evidence:
    director, settings = seen.director, trial.settings
    unplugged = {frozenset(event.link or ()) for event in settings.events if event.state == "down"}

    def dropped(viewing: ViewerSession) -> bool:
        links = director.services[viewing.process].links
        return any(seen.readings.links[own].drops or frozenset(own) in unplugged for own in links)

    def broken_off(viewing: ViewerSession) -> bool:
        """A feed on its way ended in the middle of a frame, perhaps."""
        way = {viewing.process, *director.services[viewing.process].senders}
        return any(own not in seen.reports or seen.reports[own].gaps for own in way)

    def may_lose_pictures(viewing: ViewerSession) -> bool:
        """TCP sends again what is dropped, unless a link stays cut or the player flushes."""
        flushes = settings.player.when_late == "flush"
        return dropped(viewing) and (
            flushes or completion.grace_s(trial, viewing, director) is not None
        )

    def ran_short(viewing: ViewerSession) -> bool:
        """Under rtp, a slow VNF's last pictures may come when nobody waits for them any more."""
        senders = director.services[viewing.process].senders
        return settings.delivery == "rtp" and bool(senders & director.hands.throttled)

    screens = seen.screens
    switches = max(len(own.links) for own in director.services.values()) + 1
    return trust.Evidence(
        processes=[_process(own, report, seen) for own, report in seen.reports.items()],
        switch_cpu=seen.readings.cpu,
        switch_delay_s=switches * seen.readings.switch_wait_s,
        stray_drops=seen.readings.stray_drops,
        events=[{"at_s": entry.at, "applied_s": entry.applied_s} for entry in director.timed],
        changes=director.queued,
        trace_late_s=seen.readings.trace_late_s,
        deaths=director.deaths,
        cut_off=[viewing.node for viewing in seen.cut_off],
        unexplained_damage={
            own.node: screens[own.process].damaged
            for own in trial.audience
            if screens[own.process].damaged
            and not (broken_off(own) or (dropped(own) and settings.delivery == "rtp"))
        },
        unplayed=[
            own.node
            for own in trial.audience
            if screens[own.process].reached < trial.pipeline.clip.frames - 1
            and not (own.ends or own in seen.cut_off)
            and not (may_lose_pictures(own) or broken_off(own) or ran_short(own))
        ],
    )


def _process(process: Process, report: FinalReport, seen: Observations) -> dict[str, Any]:
    """A connection that was given up in a change, or whose client was killed, is not broken."""
    broken, feeds = report.broken_ports or (), seen.director.deployment.feeds
    lost = [own for own in seen.reports if own in feeds and feeds[own].client_port in broken]
    lost = [
        own for own in lost if own.kind != "viewer" or seen.director.services[own].left_s is None
    ]
    pixels = "samples", "snapshots"
    fields = {k: v for k, v in vars(report).items() if v is not None and k not in pixels}
    if process.kind == "viewer":
        fields["snapshot_frames"] = [snapshot.frame for snapshot in report.snapshots or ()]
    return {"name": str(process), "kind": process.kind, "node": process.node, **fields} | {
        "broken_connections": list(map(str, lost)),
        "throttled": process in seen.director.hands.throttled,
    }
