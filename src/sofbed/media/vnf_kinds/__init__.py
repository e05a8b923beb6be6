'''The table of VNF kinds, which has one entry for each module in this package except `base`.

To add a kind, add one module. Its file name is the kind's key in experiment files, and its `KIND`
is a subclass of `VnfKind`. For example, `blur.py` adds `chain: [{blur: {sigma: 2}}]`:

    from typing import Annotated

    from sofbed import field_types
    from sofbed.media.commands import FilterStream, between_stamps, ffmpeg_command
    from sofbed.media.format import VideoFormat
    from sofbed.media.vnf_kinds.base import VnfKind

    class Blur(VnfKind):
        """A VNF that blurs the video."""

        display_name = "blur filter"

        sigma: Annotated[int, field_types.whole(1, 10)] = 1

        def build_command(self, input_format: VideoFormat) -> tuple[str, ...]:
            def blur(video: FilterStream) -> FilterStream:
                return video.filter("gblur", sigma=self.sigma)

            return ffmpeg_command(input_format, between_stamps(blur, input_format))

    KIND = Blur

The experiment file's keys, its JSON Schema, sweeps and the copying of input files all follow from
this table. Reading an experiment imports every module here, so import anything slow in the method
that needs it.
'''

import importlib
import pkgutil

from sofbed.media.vnf_kinds.base import VnfKind


def _load_kind(key: str) -> type[VnfKind]:
    module = importlib.import_module(f"{__name__}.{key}")
    kind = getattr(module, "KIND", None)
    if not (isinstance(kind, type) and issubclass(kind, VnfKind)):
        raise TypeError(f"{module.__file__} must set KIND to a subclass of VnfKind")
    return kind


VNF_KINDS: dict[str, type[VnfKind]] = {
    module.name: _load_kind(module.name)
    for module in pkgutil.iter_modules(__path__)
    if module.name != "base"
}
