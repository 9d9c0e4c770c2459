"""Describing a picture as it is: its statistics, its verdict and its histograms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array, Calibration
from heq.core.image.scale import UINT8, is_dense, limits, to_unit
from heq.core.image.stack import Stack
from heq.core.measure.metrics import entropy, moments
from heq.core.tone.counting import named_histograms
from heq.core.tone.histogram import Histogram, regroup
from heq.core.tone.range import without_outliers
from heq.core.tone.target import pool_depths

# On 0..255, an image whose mean lies beyond these is called dark or light.
DARK_BELOW, LIGHT_ABOVE = 64, 192
# Any other image has low contrast if the 1st to 99th percentiles span less than this.
LOW_CONTRAST_BELOW = 128


@dataclass(frozen=True)
class Statistics:
    """Statistics of luma. The extremes are in the file's own levels, and the rest on 0..255."""

    min: float
    max: float
    mean: float
    std: float
    entropy: float
    clipped_low: float
    clipped_high: float
    verdict: str
    histogram: tuple[int, ...]
    """Counts in 16 equal bins of the scale."""


class Bins(NamedTuple):
    """Counts, and the first level of each bin."""

    levels: Array
    counts: Array


def statistics(stacks: Sequence[Stack]) -> Statistics:
    lumas = [(stack.units, named_histograms(stack, "gray")) for stack in stacks]
    luma = pool_depths(histogram for _, named in lumas for _, histogram in named).on_whole_scale()
    if luma.total == 0:
        nan = math.nan
        return Statistics(nan, nan, nan, nan, nan, nan, nan, "empty", (0,) * 16)
    black, white = shown_scale(luma)
    if luma.dtype.kind != "f" and not is_dense(luma.dtype) and not luma.is_flat:
        # No sensor fills 32 bits, so on that scale every such image would look flat.
        black, white = without_outliers(luma)
    scaled = Histogram(to_unit(luma.levels, black, white) * 255, luma.counts, luma.dtype)
    mean, variance = moments(scaled)
    in_bytes = luma.rescaled(UINT8, (black, white))
    ends = [end for units, named in lumas for end in _physical_ends(units, named)]
    ends = ends or luma.occupied[[0, -1]].tolist()
    return Statistics(
        min=min(ends),
        max=max(ends),
        mean=mean,
        std=math.sqrt(variance),
        entropy=entropy(in_bytes.counts),
        clipped_low=luma.average(luma.levels <= black),
        clipped_high=luma.average(luma.levels >= white),
        verdict=_verdict(mean, in_bytes),
        histogram=tuple(in_bytes.counts.reshape(16, -1).sum(axis=1).tolist()),
    )


def shown_scale(histogram: Histogram) -> tuple[float, float]:
    """Black and white: the type's, or for floats beyond 0..1 the data's own, less outliers."""
    black, white = limits(histogram.dtype)
    if histogram.is_flat:
        return black, white
    is_beyond = histogram.occupied[0] < black or histogram.occupied[-1] > white
    return without_outliers(histogram) if is_beyond else (black, white)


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


def _physical_ends(
    units: Sequence[Calibration], named: Sequence[tuple[str, Histogram]]
) -> list[float]:
    pairs = ((each, h.occupied) for each, (_, h) in zip(units, named, strict=False) if h.total)
    return [float(end) for each, levels in pairs for end in each.physical(levels[[0, -1]])]


def _verdict(mean: float, histogram: Histogram) -> str:
    if mean < DARK_BELOW:
        return "dark"
    if mean > LIGHT_ABOVE:
        return "light"
    one = Fraction(1)
    width = histogram.percentile(one, from_top=True) - histogram.percentile(one)
    return "low contrast" if width < LOW_CONTRAST_BELOW else "good"
