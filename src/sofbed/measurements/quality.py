"""Scores a viewer's sampled frames against the reference, with FFmpeg's quality filters."""

import math
import re
import subprocess
from functools import cache
from pathlib import Path

import ffmpeg

from sofbed.errors import TrialError, describe_exit
from sofbed.measurements.result import QualityScores

_PSNR_OF_IDENTICAL_FRAMES_DB = 100.0
_TIMEOUT_S = 300
# How each of FFmpeg's filters prints its score.
_SCORE_PATTERNS = {
    "ssim": r"SSIM Y:(\S+)",
    "psnr": r"PSNR y:(\S+)",
    "libvmaf": r"VMAF score[:=] *(\S+)",
}


def score_frames(
    displayed: bytes, reference: Path, width: int, height: int, margin: int, indices: range
) -> QualityScores:
    """Compare two sequences of raw luma planes, one in memory and one in a file.

    Only the planes whose index is in `indices` count, without `margin` rows at top and bottom.
    VMAF is None if this FFmpeg was built without it.
    """
    filters = ["ssim", "psnr", "libvmaf"] if _has_vmaf() else ["ssim", "psnr"]
    inputs = [
        ffmpeg.input(url, format="rawvideo", pix_fmt="gray", s=f"{width}x{height}")
        .trim(start_frame=indices.start, end_frame=indices.stop)
        .crop(0, margin, width, height - 2 * margin)
        .split()
        for url in ("pipe:0", f"file:{reference}")
    ]
    outputs = []
    for index, name in enumerate(filters):
        videos = [copies[index] for copies in inputs]
        if name == "libvmaf":  # it needs colour planes, and the luma must stay as it is
            videos = [
                video.filter("scale", in_range="tv", out_range="tv").filter("format", "yuv420p")
                for video in videos
            ]
        outputs.append(ffmpeg.filter(videos, name))
    log = _run(ffmpeg.output(*outputs, "-", format="null").compile(), displayed)
    scores = {name: _score_in(log, name) for name in filters}
    return QualityScores(ssim=scores["ssim"], psnr_db=scores["psnr"], vmaf=scores.get("libvmaf"))


def _run(command: list[str], stdin: bytes) -> str:
    """Run FFmpeg, and return its log."""
    try:
        process = subprocess.run(command, input=stdin, capture_output=True, timeout=_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        raise TrialError(f"FFmpeg did not score the frames within {_TIMEOUT_S} s") from None
    if process.returncode < 0:
        raise TrialError(f"FFmpeg {describe_exit(process.returncode)} while it scored the frames")
    return process.stderr.decode(errors="replace")


def _score_in(log: str, filter_name: str) -> float:
    match = re.search(_SCORE_PATTERNS[filter_name], log)
    if not match:
        last_line = log.strip().rpartition("\n")[-1]
        raise TrialError(f"FFmpeg's {filter_name} filter failed: {last_line}")
    score = float(match[1])
    return _PSNR_OF_IDENTICAL_FRAMES_DB if math.isinf(score) else round(score, 4)


@cache
def _has_vmaf() -> bool:
    return b" libvmaf " in subprocess.run(["ffmpeg", "-filters"], capture_output=True).stdout
