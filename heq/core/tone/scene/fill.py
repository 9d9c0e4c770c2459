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
# This many levels at an end may lie together beyond such a gap, as -9999 and -9998 do.
_MOST_CODES = 3
# The usual fills, besides the ends of the scale and any value of HUGE size or under LOW. They must
# occur FEWEST times, except that a value so far below zero is a code however rare it is.
_USUAL, _HUGE, _LOW, _FEWEST_PIXELS = (0, -1, -99, 999, 9999, 32767, 65535, 99999), 1e19, -999, 9
# Any other value must be the only one to cover this share, since flat patches may be objects.
_LEAST_SHARE = 0.025
# A value that covers more than this share is the ground, such as white paper, on which the rest are
# marks. In deep data, a ground lies at most this many widths from its marks.
_GROUND_SHARE, _REMOTE = 0.75, 0.5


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
    if max(halves[_MOST_CODES] - halves[0], halves[-1] - halves[-1 - _MOST_CODES]) <= least:
        return levels[:0], halves[:0]
    is_gap = np.diff(halves) > least
    first, last = _count_lone(is_gap[:quarter]), count - 1 - _count_lone(is_gap[::-1][:quarter])
    distances = np.r_[halves[first] - halves[:first], halves[last + 1 :] - halves[last]]
    with np.errstate(over="ignore"):
        return np.r_[levels[:first], levels[last + 1 :]], distances / width


def _count_lone(is_gap: Array) -> int:
    """How many levels at an end are lone, given which steps from there inwards are gaps."""
    lone = 0
    for place in np.flatnonzero(is_gap).tolist():
        if place > max(lone, _MOST_CODES - 1):
            break
        lone = place + 1
    return lone


def without_lone_levels(histogram: Histogram) -> Histogram:
    """The histogram without fill and stuck pixels, for when the pixels are not at hand."""
    levels, _ = lone_levels(histogram)
    rare = levels[histogram.count_at(levels) <= _LEAST_SHARE * histogram.total]
    return histogram.without([*rare, *fill_levels(histogram)])


def fill_levels(histogram: Histogram) -> list[float]:
    """Those of the lone levels that are fill or saturation, and so have no say in a range."""
    levels, distances = lone_levels(histogram)
    if not len(levels):
        return []
    counts, (black, white) = histogram.count_at(levels), limits(histogram.dtype)
    shares = counts / histogram.total
    is_end = (levels == black) | (abs(levels - white) <= 1e-4 * white)
    is_usual = (is_end | np.isin(levels, _USUAL) | (levels <= _LOW)) & (counts >= _FEWEST_PIXELS)
    is_code = (((levels <= _LOW) & (levels % 1 == 0)) | (abs(levels) > _HUGE)) & (distances > 1)
    is_large = (shares > _LEAST_SHARE) & (distances > 1) & ~(is_usual | is_code)
    is_fill = is_usual | is_code | (is_large & (np.count_nonzero(is_large) == 1))
    is_remote = is_deep(histogram.dtype) & (distances > _REMOTE)
    is_ground = (shares > _GROUND_SHARE) & ~is_remote & (levels >= max(black, 0))
    found = levels[is_fill & ~is_ground].tolist()
    return found if len(found) <= 2 * _MOST_CODES else []  # More are the steps of an object.


def is_saturation(level: float) -> bool:
    """True for the top of a sensor of 10 to 14 bits, which must turn white and not stay."""
    return 0 < level < 65535 and level % 1024 == 1023 and level != 32767
