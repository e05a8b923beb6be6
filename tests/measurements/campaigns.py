"""Results folders with made-up figures."""

from pathlib import Path

from sofbed.measurements.analysis import PlaybackAnalysis
from sofbed.measurements.files import write_json
from sofbed.measurements.metrics import measure
from sofbed.measurements.playback import PlaybackLog
from sofbed.measurements.result import ViewerRecord
from sofbed.measurements.trial_store import open_trial_store
from sofbed.version import __version__

VIEWER = measure(PlaybackAnalysis(ViewerRecord("", "", PlaybackLog()), 300, 30)) | {
    **{"startup_s": 1.0, "stalls": 0, "rebuffering_s": 0.0, "last_frame_s": 11.0},
    **{"watched_s": 12.0, "delay_s": 1.0, "ssim": 1.0, "psnr_db": 100.0, "vmaf": None},
    **{"stream": 1, "requested_s": 0.0, "left_s": None, "snapshots": []},
}


def write_trial(attempt, algorithm, repetition, viewers, doubts=(), point=None, cost=2.5):
    """`viewers` gives each one's figures, where they differ from `VIEWER`."""
    links = [{"from": "s", "to": name, "stage": 0} for name in viewers]
    write_json(attempt / "forest.json", {"vnfs": [], "links": links})
    trial = {
        **{"algorithm": algorithm, "repetition": repetition, "point": point or {}},
        **{"order": [repetition, 0, 0], "attempt": int(attempt.suffix[1:])},
        **{"forest_cost": cost, "doubts": list(doubts), "bottleneck": None, "notes": []},
        "happenings": [],
        "viewers": [
            VIEWER | {"destination": name, "name": name} | own for name, own in viewers.items()
        ],
        "network": {
            "nodes": ["s", *viewers],
            "links": [["s", name] for name in viewers],
            "positions": {},
            "sources": ["s"],
            "viewers": list(viewers),
        },
        "provenance": {"ended": "2026-01-01T00:00:00Z", "seed": 1, "sofbed": __version__},
        "evidence": {"events": []},
        "players": {name: {"stalls": []} for name in viewers},
    }
    write_json(attempt / "trial.json", trial)


def add_trial(folder, algorithm, repetition, viewers, name=None, **more):
    name = name or f"{algorithm}-{repetition}"
    write_trial(folder.new_attempt(name), algorithm, repetition, viewers, **more)
    folder.keep(folder.attempts(name)[-1])


def campaign(trials, **settings):
    """The folder "out", from (algorithm, repetition, viewers, more arguments) for each trial."""
    algorithms = sorted({trial[0] for trial in trials})
    given = {"algorithms": algorithms, "repetitions": max(t[1] for t in trials), "seed": 1}
    with open_trial_store(Path("out"), given | settings, []) as folder:
        for number, (algorithm, repetition, viewers, more) in enumerate(trials):
            add_trial(folder, algorithm, repetition, viewers, f"t{number}", **more)
    return Path("out")
