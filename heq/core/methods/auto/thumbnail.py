"""The small copy of a picture on which `auto` finds faults and tries out its remedies.

It is made of the pixels at the points of a coarse grid. Unlike averages, single pixels keep the
picture's histogram, thin strokes of ink and noise. The samples of one frame's chunks add up to a
small image. Those of several frames add up to a random subset of bounded size.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.image.seam import pad_columns
from heq.core.methods.auto.edits import (
    UINT16_PER_LEVEL,
    Edit,
    grid_points,
    luma,
    reduce_bands,
)

# The most grid points along a side of a frame, and the most pixels kept of several frames.
LONGEST_SIDE = 320
POOL_SIZE = 1 << 16
# Noise is measured between pixels this many columns apart, because demosaicing and JPEG give
# adjacent pixels much the same noise.
NEIGHBOUR_GAP = 2
# An odd number with well-mixed bits: 2^64 over the golden ratio.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# A grid with fewer points along a side is too coarse for corrections that vary across the picture.
MIN_SPATIAL_SIDE = 8
# Levels added to each band before ratios are taken, so that noise in black is not read as colour.
NOISE_FLOOR = 8


@dataclass(frozen=True, eq=False)
class GridSamples:
    """The pixels at some rows of one frame's grid, as uint16 grey or RGB."""

    row_numbers: Array
    """Which rows of the grid these are, from 0."""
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
        """Samples a chunk whose first row is row `top` of a frame that is `height` rows tall."""
        width = pixels.shape[1]
        scale = min(LONGEST_SIDE / max(height, width), 1)
        rows, columns = (grid_points(n, max(round(n * scale), 1)) for n in (height, width))
        rows -= top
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
        """Joins chunks of one frame. A repeated row number means a second frame, so they pool."""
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
    """A random subset of the samples of any number of frames, without their positions.

    Each pixel gets a hash of its position and value, and those with the lowest hashes are kept. So
    the subset is the same in whatever order the frames are added.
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
    """The sorted values of a plane, from which quantiles and trimmed means are cheap to read."""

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
    """The sampled picture and its statistics, which cover only the counted pixels.

    At every depth, levels are floats on 0..255.
    """

    pixels: Array
    """The samples as uint16. Each uncounted one is a copy of the nearest counted one."""
    counted: Mask
    neighbours: Array | None
    """The pixel NEIGHBOUR_GAP to the right of each, for measuring noise. None if not spatial."""
    wraps: bool = False
    """True if the first and the last column are neighbours, as in a panorama of a full turn."""
    padding: int = 0
    """How many columns at each side are copies from the other. Only `padded` sets this."""

    @classmethod
    def of(cls, samples: GridSamples | PooledSamples, wraps: bool = False) -> Self | None:
        """Returns None if there is nothing to judge: no counted samples, or only equal ones."""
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
        return cls(next(filled), counted, next(filled), wraps=wraps)

    @property
    def is_spatial(self) -> bool:
        """True if the pixels form an image, so that a remedy may vary with position."""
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
        """The distribution of luma."""
        return self.distribution(self.luma)

    @cached_property
    def min_band(self) -> Distribution:
        """The distribution of min(R, G, B), taken pixel by pixel."""
        return self.distribution(reduce_bands(np.minimum, self.levels))

    @cached_property
    def max_band(self) -> Distribution:
        """The distribution of max(R, G, B), taken pixel by pixel."""
        return self.distribution(reduce_bands(np.maximum, self.levels))

    @cached_property
    def bands(self) -> list[Distribution]:
        return [self.distribution(band) for band in cv2.split(self.levels)]

    def distribution(self, plane: Array) -> Distribution:
        return Distribution(plane if self.counted.all() else plane[self.counted])

    def window(self, share: float) -> int:
        """An odd filter width that is about this share of the counted part's longer side."""
        _, _, width, height = cv2.boundingRect(self.counted.view(np.uint8))
        return 2 * max(round(share * max(height, width - 2 * self.padding) / 2), 1) + 1

    def padded(self) -> Self:
        """The thumbnail on which to work out a map of gains, so that the map joins at a seam.

        A panorama goes on for half a turn at each side. Any other picture is as it was.
        """
        if not self.wraps:
            return self
        padding = self.counted.shape[1] // 2
        names = "pixels", "counted", "neighbours"
        planes: dict[str, Any] = {name: pad_columns(getattr(self, name), padding) for name in names}
        return replace(self, padding=padding, **planes)

    def edited(self, *edits: Edit) -> Self:
        """The thumbnail after these edits. Edits with a halo need full size, and are skipped."""
        thumb = self
        for edit in (each for each in edits if not each.halo):
            own, beside, rows = thumb.pixels, thumb.neighbours, len(thumb.pixels)
            beside = None if beside is None else edit(beside, 0, rows)
            thumb = replace(thumb, pixels=edit(own, 0, rows), neighbours=beside)
        return thumb


def _hash(numbers: Array) -> Array:
    product = numbers * _HASH_MULTIPLIER
    return product ^ (product >> np.uint64(32))


def _fill_uncounted(pixels: Array, counted: Mask) -> Array:
    """Replaces each uncounted pixel with the nearest counted one, so that filters ignore it."""
    if counted.all():
        return pixels
    _, nearest = cv2.distanceTransformWithLabels(
        (~counted).astype(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return pixels[counted][nearest.astype(np.intp) - 1]
