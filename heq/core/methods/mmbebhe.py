"""Bi-histogram equalization with the least error in the mean."""

import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import round_half_up
from heq.core.methods.base import GlobalMethod
from heq.core.tone import segments
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve
from heq.core.tone.histogram import regroup

_COARSE_LEVELS = 256


def mmbebhe(counts: Array) -> Curve:
    """Cut where the rounded curve leaves the least error in the mean. Ties go to the lowest.

    Cuts far apart can be nearly as good, and must not make the result depend on the depth. So deep
    data finds its cut on 256 levels first, and refines it to either side.
    """
    cuts = np.arange(len(counts))
    if (width := (len(counts) - 1) // (_COARSE_LEVELS - 1)) > 1:
        coarse = regroup((cuts + width // 2) // width, counts, _COARSE_LEVELS)
        start = _best_cut(coarse, cuts[:_COARSE_LEVELS]) * width
        cuts = cuts[max(start - width // 2, 0) : start + width]
    return segments.equalized_between(counts, [_best_cut(counts, cuts)])


def _best_cut(counts: Array, cuts: Array) -> int:
    weights = segments.widened(counts, int(counts.sum()) * len(counts))

    def error(cut: int) -> int:
        rounded = round_half_up(segments.equalized_between(counts, [cut]).values)
        return abs(int(np.sum(weights * (rounded.astype(np.int64) - np.arange(len(counts))))))

    # Rounding moves a mean by half a level at most, which rules out all but a few cuts.
    errors = _unrounded_errors(counts.astype(np.float64))[cuts]
    return min(cuts[errors <= errors.min() + 1.001].tolist(), key=error)


def _unrounded_errors(counts: Array) -> Array:
    """The error in the mean for every cut, before rounding.

    It needs no curves, since in a segment of n pixels h(k) C(k) sums to (n^2 + sum h^2) / 2.
    """
    cuts, top = np.arange(len(counts)), len(counts) - 1

    def above(values: Array) -> Array:
        return np.r_[np.cumsum(values[::-1])[-2::-1], 0]

    def share_sum(pixels: Array, squares: Array) -> Array:
        return (pixels + squares / np.maximum(pixels, 1)) / 2

    lower = cuts * share_sum(np.cumsum(counts), np.cumsum(counts**2))
    upper = (cuts + 1) * above(counts) + (top - cuts - 1) * share_sum(
        above(counts), above(counts**2)
    )
    return np.abs(lower + upper - np.sum(counts * cuts)) / counts.sum()


class Mmbebhe(GlobalMethod):
    """Equalize each side of the cut that best keeps the mean.

    Minimum mean brightness error bi-histogram equalization (Chen and Ramli 2003).
    """

    def curve(self, channel: ChannelHistogram) -> Curve:
        return channel.curve(mmbebhe)
