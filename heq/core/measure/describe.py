"""Describing a picture as it is: its statistics, its verdict and its histograms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array, Calibration, Span
from heq.core.image.scale import UINT8, is_deep, is_dense, limits, to_unit
from heq.core.image.stack import Extent, Stack
from heq.core.measure.metrics import entropy, moments
from heq.core.tone.counting import named_histograms
from heq.core.tone.histogram import Histogram, regroup
from heq.core.tone.scene.fill import without_lone_levels
from heq.core.tone.scene.survey import fill_of, is_finished, scenes_of
from heq.core.tone.target import RAW_SHARE, pool_depths

# On 0..255, an image whose mean lies beyond these is called dark or light.
DARK_BELOW, LIGHT_ABOVE = 64, 192
# Any other image has low contrast if the 1st to 99th percentiles span less than this.
LOW_CONTRAST_BELOW = 128


@dataclass(frozen=True)
class Statistics:
    """Statistics of luma. The first four are in the file's own levels, or in physical values."""

    min: float
    max: float
    level_mean: float
    level_std: float
    mean: float
    """On 0..255, as `std` is."""
    std: float
    entropy: float
    clipped_low: float
    clipped_high: float
    verdict: str
    reason: str
    """Why it has that verdict."""
    histogram: tuple[int, ...]
    """Counts in 16 equal bins: of the scale, or for a sensor's data of its own levels."""


class Bins(NamedTuple):
    """Counts, and the first level of each bin."""

    levels: Array
    counts: Array


def statistics(stacks: Sequence[Stack]) -> Statistics:
    lumas = [(stack.units, named_histograms(stack, "gray")) for stack in stacks]
    luma = pool_depths(histogram for _, named in lumas for _, histogram in named).on_whole_scale()
    if luma.total == 0:
        nan, why = math.nan, "all pixels are masked, nodata or transparent"
        return Statistics(nan, nan, nan, nan, nan, nan, nan, nan, nan, "empty", why, (0,) * 16)
    data = _sensor_span(stacks, luma)
    black, white = scale = limits(luma.dtype)
    is_within = data is not None and black <= data.low and data.high <= white
    if data and not is_dense(luma.dtype) and (luma.dtype.kind != "f" or not is_within):
        # No sensor fills 32 bits, so on that scale every such image would look flat.
        black, white = data
    scaled = Histogram(to_unit(luma.levels, black, white) * 255, luma.counts, luma.dtype)
    mean, variance = moments(scaled)
    in_bytes = luma.rescaled(UINT8, (black, white))
    bands = (pair for units, named in lumas for pair in zip(units, named, strict=False))
    calibrated = [(units, histogram) for units, (_, histogram) in bands if histogram.total]
    own = _physical(calibrated) if calibrated else luma
    level_mean, level_variance = moments(own)
    fill = sorted({*chain(*fill_of(*stacks))}) if data and len(stacks) == 1 else []
    described = luma.without(fill).rescaled(UINT8, (black, white))
    verdict, reason = _verdict(described)
    share = (data.high - data.low) / (scale.high - scale.low) if data and is_within else 1
    if share < RAW_SHARE:
        verdict, reason = "narrow range", f"its data fills {100 * share:.2g}% of its scale"
    reason += "".join(f", and {value:g} is a fill value" for value in fill)
    bars = luma.without(fill).rescaled(UINT8, data) if data else in_bytes
    return Statistics(
        min=own.occupied[0].item(),
        max=own.occupied[-1].item(),
        level_mean=level_mean,
        level_std=math.sqrt(level_variance),
        mean=mean,
        std=math.sqrt(variance),
        entropy=entropy(in_bytes.counts),
        clipped_low=luma.average(luma.levels <= black),
        clipped_high=luma.average(luma.levels >= white),
        verdict=verdict,
        reason=reason,
        histogram=tuple(bars.counts.reshape(16, -1).sum(axis=1).tolist()),
    )


def _sensor_span(stacks: Sequence[Stack], luma: Histogram) -> Span | None:
    """The ends of a sensor's data without fill and hot pixels, or None for a finished picture."""
    if luma.is_flat or not is_deep(luma.dtype):
        return None
    if len(stacks) > 1:
        return luma.extremes
    if is_finished(*stacks):
        return None
    reach = sum((each.reach for each in scenes_of(*stacks)), Extent())
    within = luma.within(reach.low, reach.high) if reach else luma
    return (luma if within.is_flat else within).extremes


def shown_scale(histogram: Histogram) -> tuple[float, float]:
    """Black and white: the type's, or for floats beyond 0..1 the data's own, less any fill."""
    black, white = limits(histogram.dtype)
    if histogram.is_flat:
        return black, white
    is_beyond = histogram.occupied[0] < black or histogram.occupied[-1] > white
    return without_lone_levels(histogram).extremes if is_beyond else (black, white)


def binned(histogram: Histogram, bins: int, span: tuple[float, float] | None = None) -> Bins:
    """The whole scale, or `span`, in bins as near to equal as whole levels allow."""
    black, white = span or shown_scale(histogram)
    if histogram.dtype.kind == "f":
        levels = black + (white - black) * np.arange(bins) / bins
    else:
        size = int(white - black) + 1
        bins = min(bins, size)
        firsts = [int(black) - (-step * size // bins) for step in range(bins)]
        levels = np.array(firsts, np.int64 if is_dense(histogram.dtype) else np.float64)
    index = np.maximum(np.searchsorted(levels, histogram.levels, side="right") - 1, 0)
    return Bins(levels, regroup(index, histogram.counts, bins))


def _physical(bands: Sequence[tuple[Calibration, Histogram]]) -> Histogram:
    """All counts at their physical values. Adding histograms instead might round the extremes."""
    values = np.concatenate([units.physical(h.levels.astype(np.float64)) for units, h in bands])
    counts, order = np.concatenate([h.counts for _, h in bands]), np.argsort(values)
    return Histogram(values[order], counts[order], values.dtype)


def _verdict(histogram: Histogram) -> tuple[str, str]:
    """The verdict and its reason. They only describe, while `auto` judges what is a fault."""
    if not DARK_BELOW <= (mean := moments(histogram)[0]) <= LIGHT_ABOVE:
        reason = f"its mean is {mean:.0f}, which may be a fault or intended"
        return "dark" if mean < DARK_BELOW else "light", reason
    low, high = histogram.percentiles(Fraction(1), Fraction(99))
    verdict = "low contrast" if high - low < LOW_CONTRAST_BELOW else "good"
    return verdict, f"its mean is {mean:.0f}, and 98% of it lies in {low:g}..{high:g}"
