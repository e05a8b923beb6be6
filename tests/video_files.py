"""Media files made for tests, and pictures as arrays."""

import subprocess
from pathlib import Path

import numpy as np

from sofbed.media.decode import rate_mode


def made(name, *sources, options=()):
    inputs = [word for source in sources for word in ("-f", "lavfi", "-i", source)]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, *options, f"file:{name}"], check=True)
    return Path(name).absolute()


def pictures(data, width, height):
    """The luma of each picture in a file's bytes."""
    decode = ["ffmpeg", "-v", "error", "-i", "-", f"-{rate_mode()}", "passthrough"]
    raw = subprocess.check_output([*decode, "-pix_fmt", "gray", "-f", "rawvideo", "-"], input=data)
    return np.frombuffer(raw, np.uint8).reshape(-1, height, width)
