"""A tone curve as a value: it can be applied, blended, chained and inverted."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from isal import isal_zlib

from heq.core.caching import cached_property
from heq.core.image.frame import Array, avoid_nodata
from heq.core.image.scale import (
    UINT16,
    all_levels,
    from_unit,
    is_deep,
    is_dense,
    levels_covering,
    limits,
    look_up,
    to_samples,
    to_unit,
)
from heq.core.tone.histogram import Histogram

# Powers from 1/256 to 256 are searched, to a precision far finer than one 16-bit level.
_LOG2_POWER_LIMIT = 8.0
_BISECTIONS = 30
# A level of a curve takes ten bytes, and a 16-bit band may span 65,536 with only two pixels.
_MOST_UNPACKED_LEVELS = 1 << 23

AnyCurve = TypeVar("AnyCurve", "Curve", "Curve | None")


class Plateau(NamedTuple):
    """A bound on the counts of the levels first..last."""

    first: float
    last: float
    height: float


@dataclass(frozen=True, eq=False)
class Curve:
    """A piecewise linear function through (levels, values), which is constant beyond its ends.

    So a curve for 16-bit data lists only the levels of the data and of its range.
    """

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
            return self.table.take(np.subtract(levels, limits(self.dtype).low, dtype=np.intp))
        return to_samples(np.interp(levels, self.levels, self.values), self.dtype)

    @property
    def table(self) -> Array:
        """The sample for every level of a dense type.

        It is not kept, since the tables of hundreds of bands would outweigh their curves.
        """
        scale, samples = all_levels(self.dtype), self._samples
        if len(samples) == len(scale):
            return samples
        table, start = np.empty(len(scale), self.dtype), self._levels_with(self)[0] - scale[0]
        table[:start], table[start + len(samples) :] = samples[0], samples[-1]
        table[start : start + len(samples)] = samples
        return table

    @cached_property
    def _samples(self) -> Array:
        """The part of the table that lies between the curve's ends."""
        levels = self._levels_with(self)
        is_listed = self.levels.dtype == levels.dtype and len(self.levels) == len(levels)
        values = self.values if is_listed else np.interp(levels, self.levels, self.values)
        return to_samples(values, self.dtype)

    def _levels_with(self, other: Curve) -> Array:
        """The levels of a dense type beyond which both curves are constant."""
        if not is_deep(self.dtype):
            return all_levels(self.dtype)
        low = min(self.levels.item(0), other.levels.item(0))
        return levels_covering(low, max(self.levels.item(-1), other.levels.item(-1)), self.dtype)

    def histogram_after(self, before: Histogram) -> Histogram:
        return Histogram.from_counts(self.at(before.levels), before.counts)

    def sampled(self, histogram: Histogram) -> Curve:
        """The same curve with a point at each level that the histogram's data can have."""
        if is_dense(self.dtype):
            levels = self._levels_with(self)
        else:
            levels = np.union1d(histogram.levels, self.levels)
        return replace(self, levels=levels, values=np.interp(levels, self.levels, self.values))

    def then(self, following: Curve) -> Curve:
        return replace(self, values=following.at(self.at(self.levels)).astype(np.float64))

    def blended(self, base: Curve, strength: float) -> Curve:
        """`base` at strength 0 and this curve at 1."""
        levels = self._levels_with(base) if is_dense(self.dtype) else self.levels
        start, end = (curve.at(levels).astype(np.float64) for curve in (base, self))
        return replace(self, levels=levels, values=start + strength * (end - start))

    def avoiding_nodata(self, nodata: Sequence[np.generic]) -> Curve:
        """The curve with every output that equals a nodata value moved just off it."""
        levels = self.levels
        if is_dense(self.dtype) and len(levels) < len(all_levels(self.dtype)):
            # A nodata level may keep its value, even beyond the ends, where its neighbours may not.
            around = [int(fill) + step for fill in nodata for step in (-1, 0, 1)]
            levels = np.union1d(levels, np.clip(around, *limits(self.dtype)))
        samples = self.at(levels)
        avoid_nodata(samples, nodata, levels)
        return replace(self, levels=levels, values=samples.astype(np.float64))

    def inverse(self, counts: Array | None = None) -> Curve:
        """Each value goes back to its level, or to the mean of the levels that merged in it.

        The mean is weighted by `counts`, unless no pixel took that value.
        """
        values, group = np.unique(self.values, return_inverse=True)
        weights = np.zeros(len(group)) if counts is None else counts.astype(np.float64)
        weights[np.bincount(group, weights)[group] == 0] = 1
        levels = np.bincount(group, weights * self.levels) / np.bincount(group, weights)
        return Curve(values, levels, self.dtype)


class _PackedCurve(Curve):
    """A curve that keeps only its rounded samples, deflated. So do the curves made from it."""

    _steps: bytes

    def __init__(self, **given: Any) -> None:
        curve = Curve(**given)
        steps = isal_zlib.compress(np.diff(curve._samples, prepend=curve.dtype.type(0)).data, 1)
        vars(self).update(given, levels=curve._levels_with(curve), values=None, _steps=steps)

    @property
    def _samples(self) -> Array:
        return np.frombuffer(isal_zlib.decompress(self._steps), self.dtype).cumsum(dtype=self.dtype)

    @property
    def values(self) -> Array:
        return self._samples.astype(np.float64)


def compactly(curves: Iterable[AnyCurve]) -> list[AnyCurve]:
    """List the curves of a picture's bands as they are made, and pack those that find no room."""
    listed, room = [], _MOST_UNPACKED_LEVELS
    for curve in curves:
        if curve and is_dense(curve.dtype) and (room := room - len(curve._levels_with(curve))) < 0:
            curve = _PackedCurve(**{f.name: getattr(curve, f.name) for f in fields(curve)})
        listed.append(curve)
    return listed


def of_table(values: Array, cuts: Sequence[int] = (), plateaus: Sequence[Plateau] = ()) -> Curve:
    """The curve with these unrounded outputs for the levels 0, 1, 2 and so on."""
    return Curve(all_levels(UINT16)[: len(values)], values, UINT16, tuple(cuts), tuple(plateaus))


def identity(histogram: Histogram) -> Curve:
    """The curve that leaves this histogram's data as it is."""
    levels = all_levels(histogram.dtype) if is_dense(histogram.dtype) else histogram.levels
    return Curve(levels, levels.astype(np.float64), histogram.dtype)


def linear(histogram: Histogram, span: tuple[float, float]) -> Curve:
    """The curve that spreads `span` over the whole scale."""
    dtype = histogram.dtype
    levels = (
        levels_covering(*span, dtype) if is_dense(dtype) else np.union1d(histogram.levels, span)
    )
    return Curve(levels, from_unit(to_unit(levels, *span), dtype), dtype)


def mean_under(curve: Curve, histogram: Histogram) -> float:
    # The same levels are always summed, so that the rounding does not depend on how they are held.
    whole = histogram.on_whole_scale()
    return whole.average(curve.at(whole.levels))


def restoring_mean(histogram: Histogram, mean: float) -> Curve:
    """The power curve that brings a histogram's mean nearest to `mean`."""
    histogram = histogram.on_whole_scale()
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
