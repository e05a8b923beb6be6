"""The VNFs, as FFmpeg commands that read a transport stream on stdin and write one on stdout."""

import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

import ffmpeg

from sofbed.errors import InputError, SofbedError
from sofbed.media.clip import file_url
from sofbed.media.format import VideoFormat
from sofbed.vnfs import stamp

PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower")
Position = Literal["top-left", "top-right", "center", "bottom-left", "bottom-right"]
# How far across and down the free space each position lies.
_SHARES = {
    "top-left": (0, 0),
    "top-right": (1, 0),
    "center": (0.5, 0.5),
    "bottom-left": (0, 1),
    "bottom-right": (1, 1),
}


class VnfCommand(NamedTuple):
    name: str
    command: tuple[str, ...]
    result: VideoFormat
    users: bool = False
    files: tuple[str, ...] = ()  # the SHA-256 of those that it reads


def transcoder(result: VideoFormat, preset: str) -> list[str]:
    given = _input()
    picture = given.video.filter("scale", result.width, result.height)
    return _output(given, picture, result, preset)


def filtered(
    graph: str, given: VideoFormat, result: VideoFormat, between_stamps: bool
) -> list[str]:
    """A user's filter graph. It is FFmpeg's language, so nothing in it is escaped."""
    if between_stamps:
        band, width, height = stamp.band_height(given.height), given.width, given.height
        size = f"{width}:{height - 2 * band}"
        low = height - band
        graph = (
            f"split=3[inner][top][bottom];[inner]crop={size}:0:{band},{graph},scale={size},"
            f"pad={width}:{height}:0:{band}[filtered];"
            f"[top]crop={width}:{band}:0:0[upper];[bottom]crop={width}:{band}:0:{low}[lower];"
            f"[filtered][upper]overlay=shortest=1[half];[half][lower]overlay=y={low}:shortest=1"
        )
    if (result.width, result.height) != (given.width, given.height):
        graph += f",scale={result.width}:{result.height}"
    source = _input()
    return _output(source, source.video, result, "ultrafast", vf=graph, filter_threads=1)


def require_still(image: Path) -> None:
    """Refuse a file that the watermarker could not draw."""
    try:
        _image(image).output("-", format="null").global_args("-xerror").run(input=b"", quiet=True)
    except FileNotFoundError:
        raise SofbedError("ffmpeg is not installed. Run `sofbed doctor`.") from None
    except ffmpeg.Error:
        raise InputError(f"{image} is not a still picture, such as a PNG or JPEG") from None


def _image(path: Path) -> Any:
    return ffmpeg.input(file_url(path), format="image2", pattern_type="none")


def watermarker(
    stream: VideoFormat, mark: str | Path, position: Position, size: float, opacity: float
) -> list[str]:
    """Draws a text, or the image at a path, `size` of the picture's height tall."""
    given = _input()
    whole = given.video.split()
    # Draw between the stamp's bands only, so that no watermark can hide a frame's number.
    band = stamp.band_height(stream.height)
    inside = whole[0].crop(0, band, stream.width, stream.height - 2 * band)
    height = max(2, round(size * stream.height))
    margin = band // 2
    across, down = _SHARES[position]

    def place(width_name: str, height_name: str) -> dict[str, str]:
        return {
            "x": f"{margin}+{across}*(W-{width_name}-{2 * margin})",
            "y": f"{margin}+{down}*(H-{height_name}-{2 * margin})",
        }

    if isinstance(mark, Path):
        image = (
            _image(mark)
            .filter("scale", -1, height)
            .filter("format", "rgba")
            .filter("colorchannelmixer", aa=opacity)
        )
        marked = inside.overlay(image, **place("w", "h"))
    else:
        marked = inside.filter(
            "drawtext",
            text=re.sub(r"\A | \Z", "\N{NO-BREAK SPACE}", mark),  # FFmpeg would trim spaces
            expansion="none",
            font="DejaVu Sans",
            fontsize=height,
            fontcolor="white",
            bordercolor="black",
            borderw=max(1, height // 16),
            alpha=opacity,
            **place("tw", "th"),
        )
    return _output(given, whole[1].overlay(marked, y=band), stream, "ultrafast")


def _input() -> Any:
    # Probing ends as soon as every stream's format is known, which is at the first key frame.
    # The long limits only matter under loss, where FFmpeg must wait for one and not give up.
    return ffmpeg.input(
        "pipe:0",
        format="mpegts",
        scan_all_pmts=0,
        fpsprobesize=0,
        analyzeduration=2**40,
        probesize=2**29,
        # Hold no frame back, whole or cut short. One that came out after an outage would be stale,
        # and VLC would set its clock by it.
        fflags="+noparse+discardcorrupt",
        threads=1,
    )


def _output(
    given: Any, picture: Any, stream: VideoFormat, preset: str, **more: object
) -> list[str]:
    options = (
        stream.output_options(preset)
        | more
        | {
            # Keep the source's timeline: a frame lost upstream stays a gap and is never made up.
            # This muxer takes a variable rate by default, and versions differ in how to ask for it.
            "copyts": None,
            "mpegts_copyts": 1,
            "enc_time_base": "1:90000",
            "flush_packets": 1,
            "threads": 1,
        }
    )
    streams = [picture]
    if stream.audio:
        streams.append(given.audio)
        # From FFmpeg 7 on, unparsed sound has no key frame, and a copy would wait for one.
        options |= {"acodec": "copy", "copyinkf:a": None, "max_interleave_delta": 1}
    output = ffmpeg.output(*streams, "pipe:1", **options)
    quiet = ("-hide_banner", "-nostats", "-v", "warning", "-max_error_rate", "1")
    return list(output.global_args(*quiet, "-filter_complex_threads", "1").compile())
