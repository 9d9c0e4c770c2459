"""Exact histograms of any sample type, which can be added in any order."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import cv2
import numpy as np

from heq.core.image.frame import Array, Calibration, Mask
from heq.core.image.scale import all_levels, is_dense, level_index, limits, rescale
from heq.core.image.strips import in_parallel, row_strips

# Floats and wide integers get as many bins as 16-bit data has levels.
MAX_BINS = 1 << 16
# calcHist counts in float32, which is exact up to 2^24. Smaller strips also share out well.
_COUNT_PIXELS = 1 << 22
_PAIRS_FROM = 1 << 21


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts at ascending levels.

    Integers of up to 16 bits list every level. Other types list the values that occur, with
    just enough low bits cleared to fit MAX_BINS. Such bins follow the data, so an outlier
    costs no precision, and the sum of two histograms is the histogram of both images.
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

            def count(rows: slice) -> Array:
                return _count_dense(plane[rows], None if counted is None else counted[rows])

            counts = reduce(np.add, in_parallel(count, strips))
            return cls(all_levels(plane.dtype), counts, plane.dtype)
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
        levels = all_levels(samples.dtype)
        return cls(levels, regroup(level_index(samples), counts, len(levels)), samples.dtype)

    def __add__(self, other: Histogram) -> Histogram:
        if is_dense(self.dtype):
            return Histogram(self.levels, self.counts + other.counts, self.dtype)
        return _binned(
            np.concatenate([self.levels, other.levels]),
            np.concatenate([self.counts, other.counts]),
            self.dtype,
            max(self.cleared_bits, other.cleared_bits),
        )

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def is_flat(self) -> bool:
        """True if at most one level is occupied, so that there is no contrast to work with."""
        return bool(np.count_nonzero(self.counts) < 2)

    @property
    def occupied(self) -> Array:
        return self.levels[self.counts > 0]

    def average(self, values: Array) -> float:
        """The mean of a quantity that is given for each level."""
        return float(np.sum(values * (self.counts / self.total)))

    def percentile(self, percent: Fraction, *, from_top: bool = False) -> float:
        """The innermost level that has at most this share of the pixels beyond it.

        Beyond means below, or above with `from_top`.
        """
        order = slice(None, None, -1 if from_top else 1)
        beyond = min(int(self.total * percent / 100), self.total - 1)
        index = np.searchsorted(np.cumsum(self.counts[order]), beyond, side="right")
        return float(self.levels[order][index])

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


def pooled(histograms: Iterable[Histogram]) -> Histogram:
    return reduce(Histogram.__add__, histograms)


def regroup(bins: Array, counts: Array, length: int) -> Array:
    """Add each count to its bin, in integers."""
    grouped = np.zeros(length, np.int64)
    np.add.at(grouped, bins, counts)
    return grouped


def _count_dense(plane: Array, counted: Mask | None) -> Array:
    size = 1 << (8 * plane.dtype.itemsize)
    index = level_index(plane)
    if plane.size > 1 << 24:  # A single row can be longer than float32 counts.
        return np.bincount((index if counted is None else index[counted]).ravel(), minlength=size)
    if size == 256 and counted is None and plane.size >= _PAIRS_FROM and plane.shape[1] % 2 == 0:
        # Counting pairs of neighbours as 16-bit numbers takes half the steps.
        pairs = _count_dense(np.ascontiguousarray(index).view(np.uint16), None).reshape(256, 256)
        return pairs.sum(axis=0) + pairs.sum(axis=1)
    mask = None if counted is None else counted.view(np.uint8)
    return cv2.calcHist([index], [0], mask, [size], [0, size]).ravel().astype(np.int64)


def _binned(values: Array, counts: Array, dtype: np.dtype[Any], cleared_bits: int) -> Histogram:
    present = counts > 0
    order = np.argsort(values[present], kind="stable")
    levels, counts = values[present][order].astype(np.float64), counts[present][order]
    while len(levels):
        keep = np.uint64(2**64 - 2**cleared_bits)
        levels = (levels.view(np.uint64) & keep).view(np.float64) + 0.0  # -0.0 joins 0.0
        starts = np.flatnonzero(np.r_[True, levels[1:] != levels[:-1]])
        levels, counts = levels[starts], np.add.reduceat(counts, starts)
        if len(levels) <= MAX_BINS:
            break
        cleared_bits += 1
    return Histogram(levels, counts, dtype, cleared_bits)
