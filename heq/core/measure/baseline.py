"""The original that results are measured against."""

from collections.abc import Sequence
from dataclasses import replace

from heq.core.common_options import CommonOptions
from heq.core.image.frame import AnyFrame, with_nodata
from heq.core.image.scale import is_deep
from heq.core.methods import Stretch
from heq.core.options import AUTO, FULL
from heq.core.pipeline import stacks_of
from heq.core.streaming import enhance_lazily


def spread_input(frames: Sequence[AnyFrame], options: CommonOptions) -> list[AnyFrame]:
    """The frames with their range spread over the scale, which every method starts by doing."""
    if options.range in (AUTO, FULL) and not any(is_deep(each.kind.dtype) for each in frames):
        return with_nodata(frames, options.nodata)
    stretch = Stretch(replace(options, space="rgb", keep_outside=False))
    return enhance_lazily(stacks_of(frames, stretch.common), stretch)
