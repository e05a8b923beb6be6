"""The format of one stage's stream, and the FFmpeg options that produce it."""

from dataclasses import dataclass

AUDIO_BITRATE = 64_000
KEYFRAME_INTERVAL_S = 0.5  # bounds how long the picture stays broken after a loss
_RATE_WINDOW_S = 0.25  # the encoder keeps to the bit rate over any span this long


@dataclass(frozen=True)
class VideoFormat:
    """H.264 at a constant bit rate, with or without AAC sound, in an MPEG transport stream."""

    width: int
    height: int
    fps: int
    bitrate: float
    audio: bool = False

    @property
    def transport_rate(self) -> float:
        """An upper estimate of the bit rate with sound, packet headers, padding and tables."""
        return 1.03 * self.bitrate + 2_400 * self.fps + 20_000 + self.audio * 2 * AUDIO_BITRATE

    @property
    def keyframe_interval(self) -> int:
        return round(self.fps * KEYFRAME_INTERVAL_S)

    def output_options(self, preset: str) -> dict[str, object]:
        bitrate = round(self.bitrate)
        return {
            "vcodec": "libx264",
            "preset": preset,
            "tune": "zerolatency",
            "pix_fmt": "yuv420p",
            "b:v": bitrate,
            "maxrate": bitrate,
            "bufsize": round(bitrate * _RATE_WINDOW_S),
            "g": self.keyframe_interval,
            # nal-hrd pads easy scenes, so that the network's load does not depend on the clip.
            "x264-params": f"nal-hrd=cbr:scenecut=0:force-cfr=1:fps={self.fps}",
            "format": "mpegts",
            "muxdelay": 0.1,
            "pcr_period": 1,  # a clock reference with every frame
            "pat_period": KEYFRAME_INTERVAL_S,
            # One frame in each packet, with its length, so that a VNF need not wait for the next.
            "pes_payload_size": 0,
            "omit_video_pes_length": 0,
        }
