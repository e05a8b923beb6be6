"""Decides when a viewer has seen all that it ever will. A trial ends when every viewer has.

Over a reliable delivery, every frame arrives in the end unless the path is broken, so the viewer
waits for its last frame. Otherwise the last frame may never come, and it waits a limited time.

The decision uses the links' present state, and ignores future events. The one exception is an
event that will restore a cut path before the timeout: the viewer waits for that.
"""

from collections.abc import Set

from sofbed.orchestrator.deployment.model import Process
from sofbed.orchestrator.faults import SetVmSpeed
from sofbed.orchestrator.runtime.viewers import LiveViewer
from sofbed.orchestrator.trial import Trial

_MARGIN_S = 1.0  # for the VNFs and the player, which delay a frame beyond the network


def viewer_finished(trial: Trial, viewer: LiveViewer, killed: Set[Process], now_s: float) -> bool:
    """Return whether a viewer can expect no more frames. `killed` are the VNFs killed so far."""
    playback = viewer.playback
    if playback.ended or playback.highest_frame >= trial.clip.frames - 1:
        return True
    if viewer.requested_s is None:
        return False
    deadline_s = _last_frame_due_s(trial, viewer)
    if trial.settings.delivery_type.reliable:
        if _will_receive_everything(trial, viewer, killed, now_s):
            return False
        # The player may still hold a full buffer at the moment when its path breaks.
        broke_s = _broken_since_s(trial, viewer, now_s) - viewer.requested_s
        deadline_s = max(deadline_s, broke_s + trial.settings.player.buffer)
        deadline_s += _drain_time_s(trial, viewer, now_s)
    return playback.watched_s > deadline_s + _transit_time_s(trial, viewer) + _MARGIN_S


def path_is_broken(trial: Trial, viewer: LiveViewer, killed: Set[Process], now_s: float) -> bool:
    """Return whether a cut link or a killed VNF separates a viewer from its source."""
    return not killed.isdisjoint(viewer.senders) or trial.link_timeline.is_cut(viewer.path, now_s)


def _will_receive_everything(
    trial: Trial, viewer: LiveViewer, killed: Set[Process], now_s: float
) -> bool:
    if not path_is_broken(trial, viewer, killed, now_s):
        return True
    if not killed.isdisjoint(viewer.senders):
        return False
    return trial.link_timeline.is_restored(viewer.path, after_s=now_s, until_s=trial.timeout_s)


def _last_frame_due_s(trial: Trial, viewer: LiveViewer) -> float:
    """Return when the video would end if it played on without a stall, on the viewer's clock."""
    clip = trial.clip
    stream_end_s = clip.seconds - viewer.joined_at_media_s + trial.settings.player.buffer
    if not viewer.playback.new_frames:
        return stream_end_s
    latest = viewer.playback.new_frames[-1]
    remaining_s = (clip.frames - 1 - latest.number) / clip.video_format.fps
    return max(latest.time_s + remaining_s, stream_end_s)


def _broken_since_s(trial: Trial, viewer: LiveViewer, now_s: float) -> float:
    """Return when a broken path was cut, or one of its VNFs was killed, whichever came first."""
    cut_since_s = trial.link_timeline.cut_since_s(viewer.path, now_s)
    times_s = [now_s if cut_since_s is None else cut_since_s]
    vms = {sender.node for sender in viewer.senders if sender.kind == "vnf"}
    for fault in trial.faults:
        if isinstance(fault, SetVmSpeed) and fault.vm in vms and fault.speed == 0:
            times_s.append(fault.at_s)
    return min(times_s)


def _transit_time_s(trial: Trial, viewer: LiveViewer) -> float:
    """Return the path's delay, with its longest queue."""
    links = [trial.link_timeline.links[pair] for pair in viewer.path]
    return sum(link.delay for link in links) + max((link.queue for link in links), default=0)


def _drain_time_s(trial: Trial, viewer: LiveViewer, now_s: float) -> float:
    """Return the time that the path's slowest link needs to fill the player's buffer twice.

    Data that had passed a cut may still be crossing such a link, one buffer at a time.
    """
    pipeline = viewer.session.pipeline
    stages = range(len(pipeline.vnfs) + 1)
    rate_of_all_stages = sum(pipeline.format_at(stage).transport_rate for stage in stages)
    bandwidths = [trial.link_timeline.bandwidth_at(pair, now_s) for pair in viewer.path]
    slowest = min((bandwidth for bandwidth in bandwidths if bandwidth), default=None)
    if slowest is None:
        return 0.0
    return 2 * trial.settings.player.buffer * rate_of_all_stages / slowest
