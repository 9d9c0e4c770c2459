"""A tone curve as a value: it can be applied, blended, chained and inverted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from heq.core.caching import cached_property
from heq.core.image.frame import Array, avoid_nodata
from heq.core.image.scale import (
    UINT16,
    all_levels,
    from_unit,
    is_dense,
    limits,
    look_up,
    to_samples,
    to_unit,
)
from heq.core.tone.histogram import Histogram

# Powers from 1/256 to 256 are searched, to a precision far finer than one 16-bit level.
_LOG2_POWER_LIMIT = 8.0
_BISECTIONS = 30


class Plateau(NamedTuple):
    """A bound on the counts of the levels first..last."""

    first: float
    last: float
    height: float


@dataclass(frozen=True, eq=False)
class Curve:
    """A piecewise linear function through (levels, values), which is constant beyond its ends."""

    levels: Array
    values: Array
    """The unrounded output at each of the levels."""
    dtype: np.dtype[Any]
    cuts: tuple[float, ...] = ()
    """The levels at which the method split the histogram. Plots show them."""
    plateaus: tuple[Plateau, ...] = ()
    """The limits at which the method clipped the histogram. Plots show them too."""

    def __call__(self, samples: Array) -> Array:
        return look_up(self.table, samples) if is_dense(self.dtype) else self.at(samples)

    def at(self, levels: Array) -> Array:
        """The samples that these levels become."""
        if is_dense(self.dtype) and levels.dtype.kind != "f":
            return self.table[levels.astype(np.intp) - int(limits(self.dtype).low)]
        return to_samples(np.interp(levels, self.levels, self.values), self.dtype)

    @cached_property
    def table(self) -> Array:
        """The sample for every level of a dense type."""
        levels = all_levels(self.dtype)
        values = (
            self.values if self.levels is levels else np.interp(levels, self.levels, self.values)
        )
        return to_samples(values, self.dtype)

    def histogram_after(self, before: Histogram) -> Histogram:
        samples = self.table if is_dense(self.dtype) else self.at(before.levels)
        return Histogram.from_counts(samples, before.counts)

    def sampled(self, histogram: Histogram) -> Curve:
        """The same curve with a point at each of the histogram's levels too."""
        levels = histogram.levels
        if not is_dense(self.dtype):
            levels = np.union1d(levels, self.levels)
        return replace(self, levels=levels, values=np.interp(levels, self.levels, self.values))

    def then(self, following: Curve) -> Curve:
        return replace(self, values=following.at(self.at(self.levels)).astype(np.float64))

    def blended(self, base: Curve, strength: float) -> Curve:
        """`base` at strength 0 and this curve at 1."""
        start, end = (curve.at(self.levels).astype(np.float64) for curve in (base, self))
        return replace(self, values=start + strength * (end - start))

    def avoiding_nodata(self, nodata: Sequence[np.generic]) -> Curve:
        """The curve with every output that equals a nodata value moved just off it."""
        samples = self.at(self.levels)
        avoid_nodata(samples, nodata, self.levels)
        return replace(self, values=samples.astype(np.float64))

    def inverse(self, counts: Array | None = None) -> Curve:
        """Each value goes back to its level, or to the mean of the levels that merged in it.

        The mean is weighted by `counts`, unless no pixel took that value.
        """
        values, group = np.unique(self.values, return_inverse=True)
        weights = np.zeros(len(group)) if counts is None else counts.astype(np.float64)
        weights[np.bincount(group, weights)[group] == 0] = 1
        levels = np.bincount(group, weights * self.levels) / np.bincount(group, weights)
        return Curve(values, levels, self.dtype)


def of_table(values: Array, cuts: Sequence[int] = (), plateaus: Sequence[Plateau] = ()) -> Curve:
    """The curve with these unrounded outputs for the levels 0, 1, 2 and so on."""
    return Curve(all_levels(UINT16)[: len(values)], values, UINT16, tuple(cuts), tuple(plateaus))


def identity(levels: Array, dtype: np.dtype[Any]) -> Curve:
    return Curve(levels, levels.astype(np.float64), dtype)


def linear(histogram: Histogram, span: tuple[float, float]) -> Curve:
    """The curve that spreads `span` over the whole scale."""
    dtype = histogram.dtype
    levels = histogram.levels if is_dense(dtype) else np.union1d(histogram.levels, span)
    return Curve(levels, from_unit(to_unit(levels, *span), dtype), dtype)


def mean_under(curve: Curve, histogram: Histogram) -> float:
    return histogram.average(curve.at(histogram.levels))


def restoring_mean(histogram: Histogram, mean: float) -> Curve:
    """The power curve that brings a histogram's mean nearest to `mean`."""
    dtype, occupied = histogram.dtype, histogram.counts > 0
    unit = to_unit(histogram.levels, *limits(dtype))
    present, shares = unit[occupied], histogram.counts[occupied] / histogram.total

    def excess(log_power: float) -> float:
        samples = to_samples(from_unit(present ** (2.0**log_power), dtype), dtype)
        return float(np.sum(samples * shares)) - mean

    low, high = bisect(lambda x: -excess(x), -_LOG2_POWER_LIMIT, _LOG2_POWER_LIMIT, _BISECTIONS)
    # Rounding makes the mean a staircase; when steps tie, no change is best.
    best = min((0.0, low, high), key=lambda log_power: abs(excess(log_power)))
    return Curve(histogram.levels, from_unit(unit ** (2.0**best), dtype), dtype)


def bisect(
    rising: Callable[[float], float], low: float, high: float, steps: int
) -> tuple[float, float]:
    """Bracket the zero of a rising function. If it has none, the bounds close on the nearer end."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return low, high
