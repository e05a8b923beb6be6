"""The viewer: a headless libVLC player that logs the number on every picture it shows."""

import argparse
import ctypes
import math
import threading
import time
from collections import deque
from typing import Any

import vlc

from sofbed.json_rpc import Server
from sofbed.vnfs import agent, deliveries, stamp, supervision
from sofbed.vnfs.messages import (
    FinalReport,
    Leave,
    PlaybackUpdate,
    ProcessStatus,
    RawSnapshot,
    Start,
)
from sofbed.vnfs.mpegts import Chunk, tables_in
from sofbed.vnfs.samples import Sampler
from sofbed.vnfs.stream_io import StreamInput

_SEND_EVERY_S = 0.1
_OPEN_DEADLINE_S = 10


class Viewer(agent.Role):
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._input = StreamInput(self.received)
        self._outlet = deliveries.for_url(arguments.via).open_player_proxy(
            arguments.via, arguments.rate
        )
        self._width, self._height = map(int, arguments.size.split("x"))
        self._multicast = not self._outlet.waits_for_player
        self._marks: list[int] = arguments.snapshot_frame
        self._snapshots: list[tuple[int | None, bytes]] = []
        self._frames: deque[tuple[float, int | None]] = deque()
        self._buffering: deque[tuple[float, float]] = deque()
        self._sending = threading.Lock()
        self._opened = threading.Event()
        self._ended = threading.Event()
        self._requested = time.monotonic()
        self._left = math.inf  # on the screen's clock
        # Three planes, each with the luma plane's pitch: all that libVLC's simple call allows.
        self._plane = self._width * self._height
        self._sampler = Sampler(range(*map(int, arguments.samples.split(":"))), self._plane)
        self._pixels = (ctypes.c_ubyte * (3 * self._plane))()

        self._vlc = vlc.Instance(_options(arguments))
        if self._vlc is None:
            supervision.fail("libVLC did not start. Is vlc-plugin-base installed?")
        self._player = self._vlc.media_player_new()
        self._player.set_mrl(
            self._outlet.player_url, *self._outlet.player_options, *_media_options(arguments)
        )
        # Callbacks and the event manager are kept, because libVLC holds only their addresses.
        self._callbacks = (
            vlc.CallbackDecorators.VideoLockCb(self._lock),
            None,
            vlc.CallbackDecorators.VideoDisplayCb(self._display),
        )
        self._player.video_set_callbacks(*self._callbacks, None)
        self._player.video_set_format("I420", self._width, self._height, self._width)
        self._events = self._player.event_manager()
        for event, handler in (
            (vlc.EventType.MediaPlayerPlaying, lambda _: self._opened.set()),
            (vlc.EventType.MediaPlayerEndReached, lambda _: self._ended.set()),
            (vlc.EventType.MediaPlayerBuffering, self._on_buffering),
            (vlc.EventType.MediaPlayerEncounteredError, lambda _: supervision.fail("VLC gave up")),
        ):
            self._events.event_attach(event, handler)

    def received(self, piece: Chunk | None) -> None:
        if piece and piece.pts < 0:
            # After 0.5 s of sound with no picture, VLC would take its clock from the sound for
            # good. As that is sent ahead, it would play early, on a shorter buffer.
            piece = piece._replace(data=tables_in(piece.data))
        self._outlet.send(piece)

    def register_handlers(self, server: Server) -> None:
        self._input.register_handlers(server)
        server.register(Leave, self.leave)

    def add_to_status(self, status: ProcessStatus) -> None:
        self._input.add_to_status(status)

    def start(self, request: Start) -> None:
        if self._left < math.inf:
            return
        self._requested = time.monotonic()
        self._player.play()
        # A group's packets wait for nobody, so none may come before VLC listens.
        if self._multicast and not self._opened.wait(_OPEN_DEADLINE_S):
            supervision.fail(f"VLC did not listen within {_OPEN_DEADLINE_S} s")
        supervision.run_in_background(self._keep_sending)

    def leave(self, request: Leave) -> None:
        """An order: stop watching. The report is kept until the trial is over."""
        self._left = self._now()
        self._ended.set()
        self._send()
        self._input.close()
        self._player.stop()

    def add_to_report(self, report: FinalReport) -> None:
        self._send()
        self._input.add_to_report(report)
        report.requested_at = self._requested
        if not self._snapshots:
            return
        report.samples = b"".join(self._sampler.planes())
        rows = range(self._height // 2)
        starts = [plane * self._plane + row * self._width for plane in (1, 2) for row in rows]
        snapshots = []
        for number, pixels in self._snapshots:
            chroma = b"".join(pixels[start : start + self._width // 2] for start in starts)
            snapshots.append(RawSnapshot(number, pixels[: self._plane] + chroma))
        report.snapshots = snapshots

    def _now(self) -> float:
        return min(round(time.monotonic() - self._requested, 4), self._left)

    # The next three run on libVLC's threads, and must not call it.

    def _lock(self, _opaque: Any, planes: Any) -> None:
        for plane in range(3):
            planes[plane] = ctypes.addressof(self._pixels) + plane * self._plane

    def _display(self, _opaque: Any, _picture: Any) -> None:
        if (now := self._now()) >= self._left:
            return
        number = stamp.read(memoryview(self._pixels).cast("B"), self._width, self._height)
        self._frames.append((now, number))
        self._sampler.show(number, ctypes.string_at(self._pixels, self._plane))
        self._consider_snapshot(number)

    def _on_buffering(self, event: Any) -> None:
        self._buffering.append((self._now(), round(event.u.new_cache, 1)))

    def _consider_snapshot(self, number: int | None) -> None:
        """Keep the first picture, then the first intact one, then the first past each mark."""
        kept = self._snapshots
        if not kept or (number is not None and kept[0][0] is None):
            kept[:] = [(number, bytes(self._pixels))]
        elif number is not None and (kept[0][0] or 0) < self._marks[0] <= number:
            kept[0] = number, bytes(self._pixels)
        while number is not None and len(kept) < len(self._marks):
            if number < self._marks[len(kept)]:
                return
            kept.append((number, bytes(self._pixels)))

    def _keep_sending(self) -> None:
        while self._left == math.inf:
            time.sleep(_SEND_EVERY_S)
            self._send()

    def _send(self) -> None:
        with self._sending:
            now, ended = self._now(), self._ended.is_set()
            frames = [self._frames.popleft() for _ in range(len(self._frames))]
            buffering = [self._buffering.popleft() for _ in range(len(self._buffering))]
            agent.notify(PlaybackUpdate(now, frames, buffering, ended))


def _options(arguments: argparse.Namespace) -> list[str]:
    return [
        "--ignore-config",
        "--verbose=1",
        "--aout=adummy",
        "--no-osd",
        "--no-spu",
        "--no-lua",
        "--no-metadata-network-access",
        "--avcodec-hw=none",
        "--avcodec-threads=1",
        # Else a few late frames make VLC skip decoding, at random, for seconds of good ones.
        "--no-avcodec-hurry-up",
        *["--no-drop-late-frames", "--no-skip-frames"] * arguments.keep_pictures,
    ]


def _media_options(arguments: argparse.Namespace) -> list[str]:
    options = [
        f"network-caching={round(arguments.buffer * 1000)}",
        # The source keeps real time. VLC would take jitter for drift, and drop pictures over it.
        "clock-synchro=0",
        # An outage is a result, not a reason to give up.
        "ipv4-timeout=2000000000",
    ]
    if arguments.keep_pictures:
        # When data comes late, VLC flushes its decoders and so loses pictures that have arrived.
        # If the lateness is over this limit it only restarts its clock, so make it always over.
        options.append("clock-jitter=-1")
    return options


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--via", required=True, help="a loopback address for VLC to read")
    parser.add_argument("--rate", type=float, required=True, help="the stream's highest, in bit/s")
    parser.add_argument("--size", required=True, help="WIDTHxHEIGHT of the stream")
    parser.add_argument("--buffer", type=float, required=True, help="in seconds")
    parser.add_argument("--snapshot-frame", type=int, action="append", required=True)
    parser.add_argument("--samples", required=True, help="FIRST:END:STEP of the frames to keep")
    parser.add_argument("--keep-pictures", action="store_true")
    agent.serve(lambda: Viewer(parser.parse_args()))
