"""Exact histograms of any sample type, which can be added in any order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import Any

import cv2
import numpy as np

from heq.core.caching import cached_property
from heq.core.image.channels import ChannelView
from heq.core.image.frame import Array, Calibration, Mask, Span
from heq.core.image.scale import (
    all_levels,
    is_deep,
    is_dense,
    level_index,
    levels_covering,
    limits,
    rescale,
)
from heq.core.image.stack import Chunk
from heq.core.image.strips import in_parallel, row_strips

# Floats and wide integers get as many bins as 16-bit data has levels.
MAX_BINS = 1 << 16
# calcHist counts in float32, which is exact up to 2^24. Smaller strips also share out well.
_COUNT_PIXELS = 1 << 22
_PAIRS_FROM = 1 << 21
# Up to this many levels, leaving out the empty ones takes longer than it saves.
_SHORT = 1 << 12


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts at ascending levels.

    8-bit types list every level. A sensor fills only a sliver of 16 bits, so those types list the
    span that the data occupies, or only the levels that occur if most of that span is empty.

    Other types list the values that occur, with just enough low bits cleared to fit MAX_BINS. Such
    bins follow the data, so an outlier costs no precision, and the sum of two histograms is the
    histogram of both images.
    """

    levels: Array
    counts: Array
    dtype: np.dtype[Any]
    cleared_bits: int = 0

    @classmethod
    def of(cls, plane: Array, counted: Mask | None = None) -> Histogram:
        """The histogram of a plane, over the pixels that are counted."""
        strips = row_strips(plane, _COUNT_PIXELS)
        if is_dense(plane.dtype):

            def count(rows: slice) -> Histogram:
                return _count_dense(plane[rows], None if counted is None else counted[rows])

            return pooled(in_parallel(count, strips))
        total = cls.from_counts(plane[:0, 0], np.zeros(0, np.int64))
        for rows in strips:
            values = plane[rows] if counted is None else plane[rows][counted[rows]]
            levels, counts = np.unique(values, return_counts=True)
            total += _binned(levels, counts, plane.dtype, total.cleared_bits)
        return total

    @classmethod
    def from_counts(cls, samples: Array, counts: Array) -> Histogram:
        """The histogram that holds each of these samples this many times."""
        if not is_dense(samples.dtype):
            return _binned(samples, counts, samples.dtype, 0)
        levels = _levels_of(samples)
        positions = np.subtract(samples, levels[0], dtype=np.intp)
        return _compact(levels, regroup(positions, counts, len(levels)), samples.dtype)

    def __add__(self, other: Histogram) -> Histogram:
        if is_dense(self.dtype):
            ends = (*self.ends, *other.ends)
            return _sum_over(levels_covering(min(ends), max(ends), self.dtype), self, other)
        return _binned(
            np.concatenate([self.levels, other.levels]),
            np.concatenate([self.counts, other.counts]),
            self.dtype,
            max(self.cleared_bits, other.cleared_bits),
        )

    def covering(self, low: float, high: float) -> Histogram:
        """The same counts with no level left out, from `low` to `high` at least.

        Only dense types have levels that can be listed, so the others come back as they are.
        """
        if not is_dense(self.dtype):
            return self
        first, last = self.ends
        levels = levels_covering(min(low, first), max(high, last), self.dtype)
        return self if len(levels) == len(self.levels) else _sum_over(levels, self)

    def on_whole_scale(self) -> Histogram:
        """The same counts with every level of a dense type listed."""
        return self.covering(*limits(self.dtype))

    @property
    def ends(self) -> tuple[int, int]:
        """The first and the last level that a dense histogram lists. It has one at least."""
        return self.levels.item(0), self.levels.item(-1)

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def occupied_count(self) -> int:
        return int(np.count_nonzero(self.counts))

    @property
    def is_flat(self) -> bool:
        """True if at most one level is occupied, so that there is no contrast to work with."""
        return self.occupied_count < 2

    @property
    def is_black_and_white(self) -> bool:
        """True if the two ends of the scale are occupied, and no other level."""
        return bool(self.occupied_count == 2 and tuple(self.occupied) == limits(self.dtype))

    @property
    def occupied(self) -> Array:
        return self.levels[self.counts > 0]

    @cached_property
    def extremes(self) -> Span:
        """The lowest and the highest level that is occupied. There must be one."""
        return Span(*self.occupied[[0, -1]].astype(float).tolist())

    def bin_of(self, value: float) -> float:
        """The level under which a value is counted."""
        return float(_cleared(np.array([value], np.float64), self.cleared_bits)[0])

    def count_at(self, levels: Array) -> Array:
        places = self.levels.searchsorted(levels)
        is_listed = np.append(self.levels, np.nan)[places] == levels
        return np.where(is_listed, np.append(self.counts, 0)[places], 0)

    def without(self, values: Sequence[float]) -> Histogram:
        """The histogram with no counts at these values."""
        return self._where(~np.isin(self.levels, [*map(self.bin_of, values)])) if values else self

    def within(self, low: float, high: float) -> Histogram:
        """The histogram, which must not be empty, with no counts beyond these values."""
        if low <= self.levels.item(0) and self.levels.item(-1) <= high:
            return self
        return self._where((self.levels >= self.bin_of(low)) & (self.levels <= self.bin_of(high)))

    def _where(self, kept: Mask) -> Histogram:
        if kept.all():
            return self
        if is_deep(self.dtype) and kept.any():
            return replace(self, levels=self.levels[kept], counts=self.counts[kept])
        return replace(self, counts=self.counts * kept)

    def average(self, values: Array) -> float:
        """The mean of a quantity that is given for each level."""
        return float(np.sum(values * (self.counts / self.total)))

    def percentiles(self, first: Fraction, last: Fraction) -> Span:
        """The levels that have at most the share `first` below them, and `100 - last` above."""
        running = self.counts.cumsum()
        total = running.item(-1)
        below = min(total * first.numerator // (100 * first.denominator), total - 1)
        up_to = max(-(-total * last.numerator // (100 * last.denominator)), 1)
        return Span(*map(float, self.levels[running.searchsorted((below + 1, up_to))]))

    def rescaled(self, dtype: np.dtype[Any], span: tuple[float, float] | None = None) -> Histogram:
        """The histogram of the same picture at another depth."""
        if dtype == self.dtype and span is None:
            return self
        samples = rescale(self.levels, dtype, span or limits(self.dtype))
        return Histogram.from_counts(samples, self.counts)

    def in_units(self, units: Calibration | None) -> Histogram:
        """The same counts at physical values."""
        if units is None:
            return self
        return Histogram.from_counts(units.physical(self.levels.astype(np.float64)), self.counts)


def channel_histograms(chunk: Chunk, view: ChannelView) -> list[Histogram]:
    """A counter that gives each channel's histogram."""
    return [Histogram.of(plane, counted) for plane, _, counted in view.channels(chunk)]


def colour_histogram(chunk: Chunk) -> list[Histogram]:
    """A counter that gives one histogram of R, G and B together."""
    pixels, (_, counted) = chunk.frame.pixels, chunk.masks()
    samples = pixels.reshape(len(pixels), -1)
    return [Histogram.of(samples, None if counted is None else counted.repeat(3, axis=1))]


def pooled(histograms: Iterable[Histogram]) -> Histogram:
    return reduce(Histogram.__add__, histograms)


def regroup(bins: Array, counts: Array, length: int) -> Array:
    """Add each count to its bin, in integers."""
    grouped = np.zeros(length, np.int64)
    np.add.at(grouped, bins, counts)
    return grouped


def _count_dense(plane: Array, counted: Mask | None) -> Histogram:
    if not is_deep(plane.dtype):
        counts = _count(level_index(plane), counted, 0, 256)
        return Histogram(all_levels(plane.dtype), counts, plane.dtype)
    plane = np.ascontiguousarray(plane)  # It is read three times, and a band lies scattered.
    levels = _levels_of(plane)
    first = levels.item(0) - int(limits(plane.dtype).low)
    return _compact(levels, _count(level_index(plane), counted, first, len(levels)), plane.dtype)


def _count(index: Array, counted: Mask | None, first: int, size: int) -> Array:
    """How often each of the `size` unsigned values from `first` on occurs. There are no others."""
    if index.size > 1 << 24:  # A single row can be longer than float32 counts.
        values = index if counted is None else index[counted]
        return np.bincount(values.ravel(), minlength=first + size)[first:]
    is_large = index.size >= _PAIRS_FROM and index.shape[1] % 2 == 0
    if index.itemsize == 1 and counted is None and is_large:
        # Counting pairs of neighbours as 16-bit numbers takes half the steps.
        pairs = _count(np.ascontiguousarray(index).view(np.uint16), None, 0, 1 << 16)
        return pairs.reshape(256, 256).sum(axis=0) + pairs.reshape(256, 256).sum(axis=1)
    mask = None if counted is None else counted.view(np.uint8)
    return cv2.calcHist([index], [0], mask, [size], [first, first + size]).ravel().astype(np.int64)


def _levels_of(samples: Array) -> Array:
    """Consecutive levels that cover these samples of a dense type."""
    ends = (int(samples.min()), int(samples.max())) if samples.size else (0, 0)
    return levels_covering(*ends, samples.dtype)


def _sum_over(levels: Array, *parts: Histogram) -> Histogram:
    """The sum of dense histograms, listed at consecutive levels that cover them all."""
    counts = np.zeros(len(levels), np.int64)
    for part in parts:
        first, last = (end - levels.item(0) for end in part.ends)
        has_gaps = len(part.levels) <= last - first
        counts[part.levels - levels[0] if has_gaps else slice(first, last + 1)] += part.counts
    return Histogram(levels, counts, parts[0].dtype)


def _compact(levels: Array, counts: Array, dtype: np.dtype[Any]) -> Histogram:
    """A dense histogram, without its empty levels if those are most of a long span."""
    if len(levels) > _SHORT and 2 * np.count_nonzero(counts) < len(levels):
        present = np.flatnonzero(counts != 0) if counts.any() else [0]
        levels, counts = levels[present], counts[present]
    return Histogram(levels, counts, dtype)


def _binned(values: Array, counts: Array, dtype: np.dtype[Any], cleared_bits: int) -> Histogram:
    present = counts > 0
    order = np.argsort(values[present], kind="stable")
    levels, counts = values[present][order].astype(np.float64), counts[present][order]
    while len(levels):
        levels = _cleared(levels, cleared_bits)
        starts = np.flatnonzero(np.r_[True, levels[1:] != levels[:-1]])
        levels, counts = levels[starts], np.add.reduceat(counts, starts)
        if len(levels) <= MAX_BINS:
            break
        cleared_bits += 1
    return Histogram(levels, counts, dtype, cleared_bits)


def _cleared(levels: Array, bits: int) -> Array:
    keep = np.uint64(2**64 - 2**bits)
    return (levels.view(np.uint64) & keep).view(np.float64) + 0.0  # -0.0 joins 0.0
