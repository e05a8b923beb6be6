"""Creates media files for tests, and decodes video into arrays."""

import subprocess
from pathlib import Path

import numpy as np

from sofbed.media.decode import fps_mode_option


def create_media(name, *sources, options=()):
    """Create a media file from FFmpeg's lavfi sources, such as "sine=d=1", and return its path."""
    command = ["ffmpeg", "-v", "error"]
    for source in sources:
        command += ["-f", "lavfi", "-i", source]
    subprocess.run([*command, *options, f"file:{name}"], check=True)
    return Path(name).absolute()


def decode_luma(data, width, height):
    """Decode a media file's bytes, and return the luma as an array of frames, rows and columns."""
    command = ["ffmpeg", "-v", "error", "-i", "-", f"-{fps_mode_option()}", "passthrough"]
    command += ["-pix_fmt", "gray", "-f", "rawvideo", "-"]
    pixels = subprocess.check_output(command, input=data)
    return np.frombuffer(pixels, np.uint8).reshape(-1, height, width)
