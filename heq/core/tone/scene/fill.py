"""Fill: one exact value, far from all others, that stands where a frame has no measurement."""

from __future__ import annotations

import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import is_deep, limits
from heq.core.tone.histogram import Histogram

# A lone level lies beyond a gap that is this share of the data's width, and this many times the
# usual step between levels.
_GAP, _GAP_STEPS = 0.1, 8
# With fewer levels, a picture is a drawing or a mask, in which every level is lone.
_FEWEST_LEVELS = 10
# The usual fills, which are 0, negative or at the end of the scale, must occur this often.
_FEWEST_PIXELS = 9
# Any other value must cover this share, since a small flat patch is more likely an object.
_LEAST_SHARE = 0.025
# A value that covers more than this share is the ground, such as white paper, on which the rest are
# marks. But in deep data no ground other than 0 lies this many widths away from its marks.
_GROUND_SHARE, _REMOTE = 0.75, 4


def lone_levels(histogram: Histogram) -> tuple[Array, Array]:
    """The levels at the ends that a gap parts from all others, and each one's distance in widths.

    The data's width is twice that of the middle half of its levels, which no fill can sway.
    """
    # Halved, since the span of a float64 image can itself overflow.
    levels = histogram.occupied
    halves, count = levels / 2, len(levels)
    if count < _FEWEST_LEVELS:
        return levels[:0], halves[:0]
    quarter = count // 4
    width = 2 * (halves[-1 - quarter] - halves[quarter])
    least = width * max(_GAP, _GAP_STEPS / count)
    if halves[1] - halves[0] <= least and halves[-1] - halves[-2] <= least:
        return levels[:0], halves[:0]
    joined = np.flatnonzero(np.diff(halves) <= least)
    first, last = (joined[0], joined[-1] + 1) if len(joined) else (0, count - 1)
    distances = np.r_[halves[first] - halves[:first], halves[last + 1 :] - halves[last]]
    with np.errstate(over="ignore"):
        return np.r_[levels[:first], levels[last + 1 :]], distances / width


def without_lone_levels(histogram: Histogram) -> Histogram:
    """The histogram without fill and stuck pixels, for when the pixels are not at hand."""
    levels, _ = lone_levels(histogram)
    rare = levels[histogram.count_at(levels) <= _LEAST_SHARE * histogram.total]
    return histogram.without([*rare, *fill_levels(histogram)])


def fill_levels(histogram: Histogram) -> list[float]:
    """Those of the lone levels that are fill."""
    levels, distances = lone_levels(histogram)
    if not len(levels):
        return []
    counts, (black, white) = histogram.count_at(levels), limits(histogram.dtype)
    shares = counts / histogram.total
    is_usual = ((levels <= 0) | (levels >= white)) & (counts >= _FEWEST_PIXELS)
    is_large = (shares > _LEAST_SHARE) & (distances > 1)
    is_remote = is_deep(histogram.dtype) & (distances > _REMOTE) & (levels != 0)
    is_ground = (shares > _GROUND_SHARE) & ~is_remote & (levels >= max(black, 0))
    return levels[(is_usual | is_large) & ~is_ground].tolist()
