"""How like the reference the pictures on a screen were, by FFmpeg's filters."""

import math
import re
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

import ffmpeg

from sofbed.errors import TrialError, describe_exit

_IDENTICAL_DB = 100.0
_DEADLINE_S = 300
_SCORES = {"ssim": r"SSIM Y:(\S+)", "psnr": r"PSNR y:(\S+)", "libvmaf": r"VMAF score[:=] *(\S+)"}


class Quality(NamedTuple):
    ssim: float | None = None
    psnr_db: float | None = None
    vmaf: float | None = None


def compare(
    seen: bytes, reference: Path, width: int, height: int, margin: int, planes: range
) -> Quality:
    """Both hold luma planes, of which some count. So do all but `margin` rows at each edge."""
    filters = [name for name in _SCORES if name != "libvmaf" or _has_vmaf()]
    streams = [
        ffmpeg.input(url, format="rawvideo", pix_fmt="gray", s=f"{width}x{height}")
        .trim(start_frame=planes.start, end_frame=planes.stop)
        .crop(0, margin, width, height - 2 * margin)
        .split()
        for url in ("pipe:0", f"file:{reference}")
    ]
    outputs = []
    for index, name in enumerate(filters):
        pair = [own[index] for own in streams]
        if name == "libvmaf":  # it wants colour planes, and the luma must stay as it is
            pair = [
                own.filter("scale", in_range="tv", out_range="tv").filter("format", "yuv420p")
                for own in pair
            ]
        outputs.append(ffmpeg.filter(pair, name))
    command = ffmpeg.output(*outputs, "-", format="null").compile()
    try:
        done = subprocess.run(command, input=seen, capture_output=True, timeout=_DEADLINE_S)
    except subprocess.TimeoutExpired:
        raise TrialError(f"FFmpeg did not score the pictures within {_DEADLINE_S} s") from None
    if done.returncode < 0:
        raise TrialError(f"FFmpeg {describe_exit(done.returncode)}, scoring the pictures")
    said, scores = done.stderr.decode(errors="replace"), []
    for name in filters:
        if not (found := re.search(_SCORES[name], said)):
            raise TrialError(f"FFmpeg's {name} failed: {said.strip().rpartition(chr(10))[2]}")
        scores.append(_IDENTICAL_DB if math.isinf(score := float(found[1])) else round(score, 4))
    return Quality(*scores)


@cache
def _has_vmaf() -> bool:
    return b" libvmaf " in subprocess.run(["ffmpeg", "-filters"], capture_output=True).stdout
