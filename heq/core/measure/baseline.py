"""The original that results are measured against."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

from heq.core.common_options import CommonOptions
from heq.core.image.frame import AnyFrame, Frame, LazyFrame
from heq.core.image.scale import is_deep
from heq.core.image.stack import Stack
from heq.core.methods import Stretch
from heq.core.options import AUTO, FULL
from heq.core.pipeline import fit
from heq.core.stacking import stacks_of
from heq.core.tone.transform import Transform

_FITS_KEPT = 16


def spread_input(
    frames: Sequence[AnyFrame], options: CommonOptions, masks: Sequence[AnyFrame] = ()
) -> list[AnyFrame]:
    """The frames with their range spread over the scale, which every method starts by doing.

    Lazy frames stay lazy. Unlike those from `enhance` they are cheap to read in any order,
    which they must be, since the metrics, the previews and some methods all read them.
    """
    if options.range in (AUTO, FULL) and not any(is_deep(each.kind.dtype) for each in frames):
        return list(frames)
    stretch = Stretch(replace(options, space="rgb", keep_outside=False))
    by_frame = options.is_frame_by_frame(frames)

    @lru_cache(_FITS_KEPT)
    def fitted(stack: Stack, number: int | None) -> Transform:
        return fit(stretch, stack if number is None else stack.only([number]))

    def spread(stack: Stack, number: int, rows: slice) -> Frame:
        transform = fitted(stack, number if by_frame else None)
        return transform(stack.with_fill(transform.fill).chunk(number, rows)).frame

    results = list(frames)
    for stack in stacks_of(frames, stretch.common, masks):
        for number in stack.numbers:
            frame = stack.frames[number]
            lazy = LazyFrame(frame.template, frame.size, partial(spread, stack, number))
            results[number] = lazy.whole() if isinstance(frame, Frame) else lazy
    return results
