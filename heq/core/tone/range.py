"""The range: which levels of the input become black and white."""

from fractions import Fraction

import numpy as np

from heq.core.image.channels import MOST_STEPS
from heq.core.image.frame import Array, Calibration, Span
from heq.core.image.scale import is_deep, limits
from heq.core.options import AUTO, FULL, RANGE, Bound, Range
from heq.core.tone.histogram import Histogram
from heq.errors import ImageError

# Sensors fill a sliver of 16 bits, so deep data takes its own range, less the rarest levels.
_DEEP_AUTO: Range = RANGE.parse("0.01%:99.99%")._replace(skips_outliers=True)
# Outliers are at most this share of the pixels at each end.
_MOST_OUTLIERS = 0.025
# Outliers lie beyond a gap that is this many times as wide as the data before it.
_WIDE_GAP = 2.0
# This smaller ratio is enough if the gap is also wider than all that lies beyond it, as with stuck
# pixels. Stars and cells leave no gap: their fading edges fill the levels down to the background.
_CLEAR_GAP = 0.5
# A bulk of fewer levels than this is a plain background, so what stands out from it is no outlier.
_FEWEST_LEVELS = 8


def automatic(histogram: Histogram) -> Span:
    return resolve(AUTO, histogram)


def resolve(range_: Range, histogram: Histogram, units: Calibration | None = None) -> Span:
    """The levels that become black and white. `low` is always below `high`.

    With `units`, bounds other than percentiles are physical values.
    """
    full, deep = limits(histogram.dtype), is_deep(histogram.dtype)
    if range_ == FULL or (range_ == AUTO and not deep):
        return full
    if histogram.is_flat and not range_.is_fixed:
        return full
    wanted = _DEEP_AUTO if range_ == AUTO else range_
    if wanted.skips_outliers and deep:
        histogram = _inliers(histogram)
    assert wanted.bounds is not None
    first, last = wanted.bounds if units is None else _in_levels(wanted.bounds, units)
    low = histogram.percentile(first.value) if first.is_percentile else float(first.value)
    high = (
        histogram.percentile(last.value, from_top=True) if last.is_percentile else float(last.value)
    )
    if histogram.dtype.kind != "f" and (low > full.high or high < full.low):
        first_level, last_level = full if units is None else sorted(map(units.physical, full))
        held = f"{histogram.dtype.name} data, which runs from {first_level:g} to {last_level:g}"
        raise ImageError(f"the range {range_} lies outside {held}")
    if low < high:
        return Span(low, high)
    if first.is_percentile != last.is_percentile:
        raise ImageError(f"the range {range_} is empty here: it runs from {low:g} to {high:g}")
    return Span(*histogram.occupied[[0, -1]].astype(float).tolist())


def without_outliers(histogram: Histogram) -> Span:
    """The lowest and the highest level, leaving out ends that lie beyond a wide gap."""
    occupied = histogram.counts.nonzero()
    levels, running = histogram.levels[occupied], histogram.counts[occupied].cumsum()
    rare = _MOST_OUTLIERS * running[-1]
    # The bulk runs from `first` to `last`, and each end is looked at from within it.
    first = int(running.searchsorted(rare, side="right"))
    last = int(running.searchsorted(running[-1] - rare))
    top, bottom = max(last, first + _FEWEST_LEVELS - 1), min(first, last - _FEWEST_LEVELS + 1)
    # Halved, since the span of a float64 image can itself overflow.
    above = _outliers(levels[top:] / 2, levels[first] / 2)
    below = _outliers(levels[: max(bottom + 1, 0)][::-1] / -2, levels[last] / -2)
    return Span(float(levels[below]), float(levels[-1 - above]))


def steps_within(span: Span, histogram: Histogram) -> int:
    """How many of the data's own smallest steps fit in the span, from 255 to 65535.

    A channel mixed from R, G and B is rounded to these, as an 8-bit one is to its levels.
    Finer levels would only be rounding patterns, which equalization would then amplify.
    """
    if histogram.is_flat:
        return MOST_STEPS
    smallest = float(np.diff(histogram.occupied).min())
    return round(min(max((span.high - span.low) / smallest, 255), MOST_STEPS))


def _inliers(histogram: Histogram) -> Histogram:
    ends = np.array(without_outliers(histogram), histogram.levels.dtype)
    first, last = histogram.levels.searchsorted(ends).tolist()
    inside = slice(first, last + 1)
    return Histogram(histogram.levels[inside], histogram.counts[inside], histogram.dtype)


def _outliers(tail: Array, start: float) -> int:
    """How many of these ascending levels lie beyond a wide gap, in data that begins at `start`."""
    if len(tail) < 2:
        return 0
    if tail[-1] - tail[0] <= _CLEAR_GAP * (tail[0] - start):
        return 0  # The whole tail is narrower than such a gap, as in most pictures.
    gap, within, beyond = tail[1:] - tail[:-1], tail[:-1] - start, tail[-1] - tail[1:]
    is_wide = (gap / _WIDE_GAP > within) | ((gap > _CLEAR_GAP * within) & (gap > beyond))
    return len(gap) - int(is_wide.argmax()) if is_wide.any() else 0


def _in_levels(bounds: tuple[Bound, Bound], units: Calibration) -> list[Bound]:
    def convert(bound: Bound) -> Bound:
        if bound.is_percentile:
            return bound if units.scale > 0 else Bound(100 - bound.value, True)
        return Bound(Fraction(units.levels(float(bound.value))), False)

    return [convert(bound) for bound in (bounds if units.scale > 0 else bounds[::-1])]
