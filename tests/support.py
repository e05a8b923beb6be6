"""Experiments and waits that many tests share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import sofbed

SOFBED = [sys.executable, "-m", "sofbed"]
ROOT = Path(__file__).parents[1]
# Small enough that a slow machine keeps up with several VNFs and viewers.
SMALL_VIDEO = {"duration": "3s", "bitrate": "500kbps", "resolution": "320x180"}


def links(text, **figures):
    """Links from a text like "a-b b-c". Keywords like a_b={...} give one link's figures."""
    pairs = [word.split("-") for word in text.split()]
    return [{"a": a, "b": b, "cost": 1} | figures.get(f"{a}_{b}", {}) for a, b in pairs]


def fork(figures=None, **settings):
    """A source, two VNFs in a row, and then the sibling viewers d and e."""
    return sofbed.Experiment(
        **{
            "topology": {"links": links("s-m1 m1-m2 m2-d m2-e", **figures or {})},
            "sources": ["s"],
            "destinations": ["d", "e"],
            "vms": ["m1", "m2"],
            "chain": ["transcode", "watermark"],
            "video": SMALL_VIDEO,
            "retries": 0,
        }
        | settings
    )


def ring(**settings):
    """As `fork`, with a longer way round to d, a spare VM, and the idle node f."""
    network = links("s-m1 m1-m2 m2-x x-y y-d x-e y-f m2-z z-w w-u u-d m1-m3 m3-x")
    vms = {"m1": {"cost": 0}, "m2": {"cost": 0}, "m3": {"cost": 1}}
    return fork(**{"topology": {"links": network}, "vms": vms} | settings)


def at(seconds, **keys):
    """An event, or a later stream."""
    return {"at": f"{seconds}s", **keys}


def saved(experiment, path):
    path.write_text(json.dumps(experiment.to_dict()))
    return path


def command(*arguments, **options):
    return subprocess.run(
        [*SOFBED, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )


def until(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition} stayed false for {seconds} s"
        time.sleep(0.01)
    return value
