"""The range: which levels of the input become black and white."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from heq.core.image.channels import MOST_STEPS
from heq.core.image.frame import Calibration, Span
from heq.core.image.scale import is_deep, limits
from heq.core.options import AUTO, FULL, RANGE, Bound, Range
from heq.core.tone.histogram import Histogram, pooled
from heq.core.tone.scene.fill import without_lone_levels
from heq.core.tone.scene.objects import bulk_of, near
from heq.core.tone.scene.survey import PAPER, Scene
from heq.errors import ImageError

WHOLE_SCENE: Range = RANGE.parse("0.01%:99.99%")._replace(is_of_scene=True)
"""The automatic range of deep data, since sensors fill only a sliver of 16 bits."""
# Ink on paper is spread by at most this factor, since more would show only the paper's grain.
# No band of the paper loses more than this share of the scale, which would deepen its tint.
_MOST_PAPER_GAIN, _MOST_DARKENING = 2.5, 0.01


def follows_scene(range_: Range | None, dtype: np.dtype[Any]) -> bool:
    """True if heq chooses this range, and so must tell the scene from what is not."""
    return range_ is not None and (range_.is_of_scene or (range_ == AUTO and is_deep(dtype)))


def scene_span(range_: Range, bands: Sequence[Scene]) -> Span:
    """The percentiles of these bands together, widened to any object far from its band's bulk."""
    histogram = pooled(each.histogram for each in bands)
    histogram = pooled(each.whole for each in bands) if histogram.is_flat else histogram
    black, white = limits(histogram.dtype)
    if histogram.is_flat:
        return Span(black, white)
    low, high = _literal(WHOLE_SCENE if range_ == AUTO else range_, histogram)
    is_paper = False
    for band in (each for each in bands if each.reach and each.histogram.total):
        bulk, ends = bulk_of(band.histogram), band.histogram.extremes
        if (brightest := min(band.reach.high, ends.high)) > near(bulk).high:
            high = max(high, brightest)
        if (darkest := max(band.reach.low, ends.low)) < near(bulk).low:
            low = min(low, darkest)
            is_paper |= band.is_plain and not black and PAPER * white < bulk.low
    if is_paper and high <= white:
        low = min(low, _black_for_paper(histogram, high))
    return Span(low, high)


def _black_for_paper(histogram: Histogram, high: float) -> float:
    """The highest black under which paper gets neither grainy nor darker in any band."""
    white, paper = limits(histogram.dtype).high, bulk_of(histogram).low
    darkened = paper - _MOST_DARKENING * white
    keeps_tint = (paper * white - darkened * high) / (white - darkened)
    black = min(high - white / _MOST_PAPER_GAIN, keeps_tint)
    return black if histogram.dtype.kind == "f" else round(black)


def automatic(histogram: Histogram) -> Span:
    return resolve(AUTO, histogram)


def resolve(range_: Range, histogram: Histogram, units: Calibration | None = None) -> Span:
    """The levels that become black and white, as far as a histogram alone can tell them.

    `low` is always below `high`. With `units`, bounds other than percentiles are physical values.
    """
    if follows_scene(range_, histogram.dtype):
        return scene_span(range_, [Scene(histogram, without_lone_levels(histogram))])
    if range_ in (FULL, AUTO) or (histogram.is_flat and not range_.is_fixed):
        return limits(histogram.dtype)
    return _literal(range_, histogram, units)


def _literal(range_: Range, histogram: Histogram, units: Calibration | None = None) -> Span:
    assert range_.bounds is not None
    full = limits(histogram.dtype)
    first, last = range_.bounds if units is None else _in_levels(range_.bounds, units)
    low, high = float(first.value), float(last.value)
    if not range_.is_fixed:
        shares = (each.value if each.is_percentile else Fraction(50) for each in (first, last))
        found = histogram.percentiles(*shares)
        low = found.low if first.is_percentile else low
        high = found.high if last.is_percentile else high
    if histogram.dtype.kind != "f" and (low > full.high or high < full.low):
        first_level, last_level = full if units is None else sorted(map(units.physical, full))
        held = f"{histogram.dtype.name} data, which runs from {first_level:g} to {last_level:g}"
        raise ImageError(f"the range {range_} lies outside {held}")
    if low < high:
        return Span(low, high)
    if first.is_percentile != last.is_percentile:
        raise ImageError(f"the range {range_} is empty here: it runs from {low:g} to {high:g}")
    return histogram.extremes


def steps_within(span: Span, histogram: Histogram) -> int:
    """How many of the data's own smallest steps fit in the span, from 255 to 65535.

    A channel mixed from R, G and B is rounded to these, as an 8-bit one is to its levels.
    Finer levels would only be rounding patterns, which equalization would then amplify.
    """
    if histogram.is_flat:
        return MOST_STEPS
    smallest = float(np.diff(histogram.occupied).min())
    return round(min(max((span.high - span.low) / smallest, 255), MOST_STEPS))


def _in_levels(bounds: tuple[Bound, Bound], units: Calibration) -> list[Bound]:
    def convert(bound: Bound) -> Bound:
        if bound.is_percentile:
            return bound if units.scale > 0 else Bound(100 - bound.value, True)
        return Bound(Fraction(units.levels(float(bound.value))), False)

    return [convert(bound) for bound in (bounds if units.scale > 0 else bounds[::-1])]
