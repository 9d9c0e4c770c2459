"""The mask that --inset stands for: all of a frame but a border."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from heq.core.image.frame import AnyFrame, ColourModel, Frame, LazyFrame


def with_inset(
    masks: Sequence[AnyFrame], frames: Sequence[AnyFrame], inset: str | None
) -> Sequence[AnyFrame]:
    """The masks and the inset as one: no mask, one for all these frames, or one for each."""
    if inset is None:
        return masks
    if masks:
        return [_inset_mask(mask.size, inset, mask) for mask in masks]
    return [_inset_mask(frame.size, inset) for frame in frames]


def _inset_mask(size: tuple[int, int], percent: str, within: AnyFrame | None = None) -> LazyFrame:
    """Mark the pixels whose centres lie further than `percent` of the size from each edge.

    With `within`, only those that it marks too. Rows are made on request, to spare memory.
    """
    height, width = size
    share = Fraction(percent.removesuffix("%")) / 100
    top, left = (math.floor(share * side + Fraction(1, 2)) for side in size)

    def rows(wanted: slice) -> Frame:
        inside = np.zeros((wanted.stop - wanted.start, width), bool)
        first, stop = (max(row - wanted.start, 0) for row in (top, height - top))
        inside[first:stop, left : width - left] = True
        if within is not None:
            inside &= within.rows(wanted).marked()
        return Frame(inside.view(np.uint8)[..., None], ColourModel.GRAY)

    return LazyFrame(Frame(np.ones((1, 1, 1), np.uint8), ColourModel.GRAY), size, rows)
