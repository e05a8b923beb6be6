"""The VNF kind `transcode`."""

from typing import Annotated

from sofbed import field_types
from sofbed.media.commands import FilterStream, ffmpeg_command
from sofbed.media.format import VideoFormat
from sofbed.media.vnf_kinds.base import ConvertingVnfKind

_PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower")


class Transcode(ConvertingVnfKind):
    """A VNF that encodes the video again with x264, optionally at another bitrate or resolution."""

    display_name = "transcoder"

    preset: Annotated[str, field_types.one_of(*_PRESETS)] = "ultrafast"

    def build_command(self, input_format: VideoFormat) -> tuple[str, ...]:
        """Return an FFmpeg command that scales and encodes the video."""
        output_format = self.output_format(input_format)

        def scale(video: FilterStream) -> FilterStream:
            return video.filter("scale", output_format.width, output_format.height)

        return ffmpeg_command(output_format, scale, preset=self.preset)


KIND = Transcode
