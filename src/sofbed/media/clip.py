"""Prepares the clip that sources play: scaled, stamped, encoded, and cached by its recipe."""

import hashlib
import json
import re
import subprocess
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import ffmpeg

from sofbed.errors import InputError, SofbedError, describe_exit
from sofbed.media import cache, decode
from sofbed.media.format import AUDIO_BITRATE, VideoFormat
from sofbed.vnfs import stamp

# Decoders hold back their last frames until more arrive, so the stream runs on past the frames
# that are measured.
RUN_OUT_S = 0.5
# A VNF's muxer holds back its newest packet. With the sound ahead, that is never a picture, which
# an outage would turn into a stale clock reference.
SOUND_AHEAD_S = 0.5


@dataclass(frozen=True)
class Media:
    """What a user's file holds."""

    path: Path
    picture: int  # the index of the stream to show
    audio: bool
    seconds: float | None

    @cached_property
    def sha256(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def file_url(path: Path) -> str:
    """A path in the form that FFmpeg cannot take for an option or a network address."""
    return f"file:{path.absolute()}"


def probe(path: Path) -> Media:
    if not path.is_file():
        raise InputError(f"no file {path}")
    try:
        found = ffmpeg.probe(file_url(path), v="error")
    except FileNotFoundError:
        raise SofbedError("ffprobe is not installed. Run `sofbed doctor`.") from None
    except ffmpeg.Error as error:
        raise InputError(f"FFmpeg cannot read {path}: {_reason(error.stderr)}") from None
    pictures = [
        stream
        for stream in found["streams"]
        if stream.get("codec_type") == "video" and not stream["disposition"]["attached_pic"]
    ]
    if not pictures or not pictures[0].get("width"):
        raise InputError(f"{path} holds no picture")
    seconds = pictures[0].get("duration") or found["format"].get("duration")
    sound = any(stream.get("codec_type") == "audio" for stream in found["streams"])
    return Media(path, pictures[0]["index"], sound, float(seconds) if seconds else None)


def _reason(stderr: bytes) -> str:
    lines = stderr.decode(errors="replace").strip().splitlines()
    return lines[-1].rpartition(": ")[2] if lines else "no reason given"


@dataclass(frozen=True)
class Clip:
    """`frames` measured frames of a user's file, or of a generated pattern if `media` is None."""

    stream: VideoFormat
    frames: int
    media: Media | None = None
    run_out: float = RUN_OUT_S

    @property
    def seconds(self) -> float:
        return self.frames / self.stream.fps

    @property
    def repeats(self) -> bool:
        """Whether the file is too short to fill the clip without a loop."""
        return bool(self.media and self.media.seconds and self.media.seconds + 0.1 < self.seconds)

    @cached_property
    def path(self) -> Path:
        """Where the prepared clip is cached. Any change of content or recipe changes the name."""
        recipe = [self._command("", ""), stamp.draw(1).hex(), self.media and self.media.sha256]
        return cache.folder() / f"{hashlib.sha256(json.dumps(recipe).encode()).hexdigest()[:24]}.ts"

    @property
    def _frames_sent(self) -> int:
        return self.frames + round(self.run_out * self.stream.fps)

    def prepare(self) -> None:
        """Encode the clip, unless it is in the cache."""
        if self.path.exists():
            return
        with cache.drafting(self.path) as draft:
            self._encode(draft)
            self._verify(draft)

    def _command(self, source: str, target: str) -> list[str]:
        width, height, fps = self.stream.width, self.stream.height, self.stream.fps
        sound: list[Any] = []
        if self.media:
            given = ffmpeg.input(source, stream_loop=-1 if self.repeats else 0)
            picture = (
                given[str(self.media.picture)]
                .filter("yadif", deint="interlaced")
                .filter("fps", fps, start_time=0)
                .filter("scale", f"2*round(min({width},{height}*dar)/2)",
                        f"2*round(min({height},{width}/dar)/2)")
                .filter("format", "yuv420p")
                .filter("pad", width, height, -1, -1)
                .filter("setsar", 1)
                .filter("tpad", stop_mode="clone", stop_duration=self.run_out + 0.25)
            )  # fmt: skip
            if self.media.audio:
                sound = [given["a:0"].filter("aresample", 48_000, first_pts=0, **{"async": 1})
                         .filter("apad")]  # fmt: skip
        else:
            # Noise gives the encoder real work, so that a lost packet holds picture, not padding.
            pattern = ffmpeg.input(f"testsrc2=size={width}x{height}:rate={fps}", format="lavfi")
            picture = pattern.filter("noise", c0s=12, c0f="t")
        cells = ffmpeg.input(
            "pipe:0", format="rawvideo", pix_fmt="gray", s=f"{stamp.CELLS}x2", framerate=fps
        ).split()
        band = stamp.band_height(height)
        for row, y in enumerate((0, height - band)):
            strip = cells[row].crop(0, row, stamp.CELLS, 1)
            strip = strip.filter("scale", width, band, flags="neighbor")
            picture = picture.overlay(strip, y=y, eof_action="endall")
        options = self.stream.output_options("veryfast")
        if sound:
            options |= {"acodec": "aac", "ac": 2, "b:a": AUDIO_BITRATE}
            options["audio_preload"] = round(SOUND_AHEAD_S * 1e6)
        seconds = f"{self._frames_sent / fps:.4f}"
        output = ffmpeg.output(picture, *sound, target, t=seconds, threads=1, **options)
        return list(output.global_args("-v", "error").compile())

    def _encode(self, draft: IO[bytes]) -> None:
        command = self._command(file_url(self.media.path) if self.media else "", "pipe:1")
        stamps = b"".join(map(stamp.draw, range(self._frames_sent + 1)))
        done = subprocess.run(
            decode.tied(command),
            input=stamps,
            stdout=draft,
            stderr=subprocess.PIPE,
        )
        if done.returncode < 0:
            raise SofbedError(f"FFmpeg {describe_exit(done.returncode)}, preparing {self._name}")
        if done.returncode:
            blame = InputError if self.media else SofbedError
            raise blame(f"FFmpeg could not prepare {self._name}: {_reason(done.stderr)}")
        # FFmpeg makes do with what there is, and would loop it.
        if re.search(rb"partial file|ended prematurely", done.stderr):
            raise InputError(f"{self._name} is truncated")

    def _verify(self, draft: IO[bytes]) -> None:
        """Refuse a clip that would read as stalls even on a perfect network."""
        numbers = decode.numbers_in(draft)
        if len(numbers) < self._frames_sent:
            raise InputError(
                f"{self._name} ends before {self.seconds:g} s. It may be truncated; "
                "set a shorter duration"
            )
        if numbers != list(range(len(numbers))):
            raise InputError(decode.TOO_LOW)

    @property
    def _name(self) -> str:
        return str(self.media.path) if self.media else "the generated clip"
