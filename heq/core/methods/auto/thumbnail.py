"""The small copy on which faults are found, and remedies are worked out and tried."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.methods.auto.edits import UINT16_PER_LEVEL, Edit, luma, reduce_bands

LONGEST_SIDE = 320
POOL_SIZE = 1 << 16
# Demosaicing and JPEG spread noise over adjacent pixels, so it is measured across this gap.
NEIGHBOUR_GAP = 2
# An odd number with well-mixed bits: 2^64 over the golden ratio.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# A copy with a shorter side has no room for a map.
MIN_SPATIAL_SIDE = 8
# Added to every band before they are compared, so that the noise in black is not taken for colour.
NOISE_FLOOR = 8


@dataclass(frozen=True, eq=False)
class GridSamples:
    """Some rows of the grid. Pixels are uint16, and grey or RGB."""

    row_numbers: Array
    pixels: Array
    neighbours: Array
    counted: Mask

    @classmethod
    def of(
        cls,
        pixels: Array,
        counted: Mask | None,
        top: int,
        height: int,
        to_uint16: Callable[[Array], Array],
    ) -> Self:
        """The points in a band of rows that starts at row `top` of a frame of this `height`."""
        width = pixels.shape[1]
        scale = min(LONGEST_SIDE / max(height, width), 1)
        rows, columns = _grid_points(height, scale) - top, _grid_points(width, scale)
        numbers = np.flatnonzero((rows >= 0) & (rows < len(pixels)))
        beside = np.minimum(columns + NEIGHBOUR_GAP, width - 1)
        lines = pixels[rows[numbers]]
        own, others = (to_uint16(lines.take(each, 1)) for each in (columns, beside))
        if counted is None:
            return cls(numbers, own, others, np.ones(own.shape[:2], bool))
        counted_rows = counted[rows[numbers]]
        uncounted = ~counted_rows.take(beside, 1)
        others[uncounted] = own[uncounted]
        return cls(numbers, own, others, counted_rows.take(columns, 1))

    def __add__(self, other: GridSamples | PooledSamples) -> GridSamples | PooledSamples:
        """Every frame has a row 0, so rows that recur belong to another frame."""
        if isinstance(other, PooledSamples) or np.isin(self.row_numbers, other.row_numbers).any():
            return self.pooled() + other
        return GridSamples(
            np.concatenate([self.row_numbers, other.row_numbers]),
            np.concatenate([self.pixels, other.pixels]),
            np.concatenate([self.neighbours, other.neighbours]),
            np.concatenate([self.counted, other.counted]),
        )

    def counted_pixels(self) -> Array:
        listed = self.pixels.reshape(-1, *self.pixels.shape[2:])
        return listed.compress(self.counted.ravel(), axis=0)

    def pooled(self) -> PooledSamples:
        rows, columns = np.nonzero(self.counted)
        pixels = self.counted_pixels()
        hashes = (self.row_numbers[rows] * LONGEST_SIDE + columns + 1).astype(np.uint64)
        for band in np.atleast_2d(pixels.T):
            hashes = _hash(_hash(hashes) + band)
        return PooledSamples(hashes, pixels)


@dataclass(frozen=True, eq=False)
class PooledSamples:
    """Pixels without their places, drawn by lot from any number of frames.

    A pixel's ticket is a hash of its place and value, and the lowest tickets stay. So the pool is
    the same in whatever order frames are added.
    """

    hashes: Array
    pixels: Array

    def __add__(self, other: GridSamples | PooledSamples) -> PooledSamples:
        more = other.pooled()
        hashes = np.concatenate([self.hashes, more.hashes])
        kept = np.argsort(hashes)[:POOL_SIZE]
        return PooledSamples(hashes[kept], np.concatenate([self.pixels, more.pixels])[kept])

    def counted_pixels(self) -> Array:
        return self.pixels

    def pooled(self) -> PooledSamples:
        return self


class Distribution:
    def __init__(self, levels: Array) -> None:
        self.sorted = np.sort(levels, axis=None)

    def quantile(self, share: float) -> float:
        return float(self.sorted[round(share * (len(self.sorted) - 1))])

    def mean(self, start: float = 0, stop: float = 1) -> float:
        """The mean of the levels between two quantiles."""
        first, last = (round(end * (len(self.sorted) - 1)) for end in (start, stop))
        return float(self.sorted[first : last + 1].mean())

    def share_below(self, level: float) -> float:
        return int(np.searchsorted(self.sorted, np.float32(level))) / len(self.sorted)


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """Its levels are on 0..255, unrounded, at every depth. Only counted pixels are measured."""

    pixels: Array
    """uint16. Those that are not counted repeat the nearest one that is."""
    counted: Mask
    neighbours: Array | None
    """A pixel beside each, to show noise. A pool of several frames has none."""

    @classmethod
    def of(cls, samples: GridSamples | PooledSamples) -> Self | None:
        """None if the counted points are all alike, or there are none."""
        pixels = samples.counted_pixels()
        if np.array_equal(pixels[1:], pixels[:-1]):
            return None
        if isinstance(samples, PooledSamples) or min(samples.counted.shape) < MIN_SPATIAL_SIDE:
            return cls(pixels[None], np.ones((1, len(pixels)), bool), None)
        order = np.argsort(samples.row_numbers)
        counted = samples.counted[order]
        filled = (
            _fill_uncounted(each[order], counted) for each in (samples.pixels, samples.neighbours)
        )
        return cls(next(filled), counted, next(filled))

    @property
    def is_spatial(self) -> bool:
        """Whether its pixels lie as they do in one frame, so that a remedy may be a map."""
        return self.neighbours is not None

    @property
    def is_colour(self) -> bool:
        return self.pixels.ndim == 3

    @cached_property
    def levels(self) -> Array:
        return self.pixels.astype(np.float32) / UINT16_PER_LEVEL

    @cached_property
    def luma(self) -> Array:
        return luma(self.pixels).astype(np.float32) / UINT16_PER_LEVEL

    @cached_property
    def brightness(self) -> Distribution:
        return self.distribution(self.luma)

    @cached_property
    def min_band(self) -> Distribution:
        """Of each pixel's lowest band."""
        return self.distribution(reduce_bands(np.minimum, self.levels))

    @cached_property
    def max_band(self) -> Distribution:
        """Of each pixel's highest band."""
        return self.distribution(reduce_bands(np.maximum, self.levels))

    @cached_property
    def bands(self) -> list[Distribution]:
        return [self.distribution(band) for band in cv2.split(self.levels)]

    def distribution(self, plane: Array) -> Distribution:
        return Distribution(plane if self.counted.all() else plane[self.counted])

    def window(self, share: float) -> int:
        """An odd width that is about this share of the longer side."""
        return 2 * max(round(share * max(self.counted.shape) / 2), 1) + 1

    def edited(self, *edits: Edit) -> Self:
        """The copy as these edits leave it. Those that need adjacent pixels cannot be tried."""
        thumb = self
        for edit in (each for each in edits if not each.halo):
            own, beside, rows = thumb.pixels, thumb.neighbours, len(thumb.pixels)
            beside = None if beside is None else edit(beside, 0, rows)
            thumb = replace(thumb, pixels=edit(own, 0, rows), neighbours=beside)
        return thumb


def _grid_points(length: int, scale: float) -> Array:
    """The centres of equal cells, where `cv2.resize` takes a small map's values to lie."""
    count = max(round(length * scale), 1)
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _hash(numbers: Array) -> Array:
    product = numbers * _HASH_MULTIPLIER
    return product ^ (product >> np.uint64(32))


def _fill_uncounted(pixels: Array, counted: Mask) -> Array:
    if counted.all():
        return pixels
    _, nearest = cv2.distanceTransformWithLabels(
        (~counted).astype(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return pixels[counted][nearest.astype(np.intp) - 1]
