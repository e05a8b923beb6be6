"""Build results folders from made-up trials, which the product's own code scores and stores."""

from dataclasses import replace
from pathlib import Path

from sofbed.measurements.files import safe_file_name, write_json
from sofbed.measurements.playback import DisplayedFrame
from sofbed.measurements.result import QualityScores
from sofbed.measurements.result_files import save_result
from sofbed.measurements.scoring import write_scores
from sofbed.measurements.trial_store import attempt_number, open_trial_store
from tests.measurements import results
from tests.measurements.results import FPS, FRAMES

WAITED_S = 12.0  # by a viewer without video


def viewer(node="d", startup_s=1.0, stall_s=None, ssim=1.0):
    """Return a viewer that plays the whole video, with one stall in the middle if one is given."""
    frames = []
    time_s = startup_s - 1 / FPS  # playback starts with the second frame
    for number in range(FRAMES):
        frames.append(DisplayedFrame(time_s, number))
        stalls_here = stall_s is not None and number == FRAMES // 2
        time_s += stall_s if stalls_here else 1 / FPS
    log = results.playback(frames, watched_s=time_s)
    return _viewer_record(node, log, quality=QualityScores(ssim=ssim))


def viewer_without_video(node="d"):
    """Return a viewer that sees no frame before it leaves, after the video's end."""
    return _viewer_record(node, results.playback([], watched_s=WAITED_S), left_s=WAITED_S)


def _viewer_record(node, log, **fields):
    return replace(results.viewer(node, **fields), name=safe_file_name(node), playback=log)


def trial(algorithm, repetition, viewers=None, reasons_to_distrust=(), **setup):
    """Return a `TrialResult`. `setup` gives further fields of its `TrialSetup`."""
    return results.trial_result(
        viewers or [viewer()],
        # This is the one kind of evidence that the verdict quotes word for word.
        health={"unplanned_deaths": list(reasons_to_distrust)},
        setup={"algorithm": algorithm, "repetition": repetition, "order": (repetition,)} | setup,
    )


def write_trial(result, attempt_folder):
    """Write the files of a complete attempt, whose forest uses every link."""
    arcs = [{"from": tail, "to": head, "stage": 0} for tail, head in result.setup.network.links]
    write_json(attempt_folder / "forest.json", {"vnfs": [], "links": arcs})
    save_result(result, attempt_folder)
    write_scores(result, attempt_folder, attempt_number(attempt_folder))


def add_trial(store, result, name=None):
    """Write a trial into an open `TrialStore`, and keep it."""
    name = name or f"{result.setup.algorithm}-{result.setup.repetition}"
    write_trial(result, store.new_attempt(name))
    store.keep(store.attempts(name)[-1])


def campaign(trials, **settings):
    """Write trials into the results folder "out", in their order, and return its path."""
    folder = Path("out")
    defaults = {
        "algorithms": sorted({result.setup.algorithm for result in trials}),
        "repetitions": max(result.setup.repetition for result in trials),
        "seed": 1,
    }
    with open_trial_store(folder, defaults | settings, []) as store:
        for number, result in enumerate(trials):
            in_order = replace(result, setup=replace(result.setup, order=(number,)))
            add_trial(store, in_order, name=f"t{number}")
    return folder
