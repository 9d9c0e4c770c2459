"""The quality metrics of an enhanced picture, on the 0..255 scale at any depth.

Most are computed from sums, which are taken tile by tile and added up. The rest are taken on a grid
of small patches.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import cv2
import numpy as np

from heq.core.image import colour
from heq.core.image.colour import to_gray
from heq.core.image.frame import AnyFrame, Array, ColourModel, Frame, Mask, chunk_rows, join_rows
from heq.core.image.scale import UINT8, on_255, to_samples
from heq.core.image.strips import in_parallel
from heq.core.measure import patches, quality
from heq.core.measure.fidelity import WINDOW, FidelityReference
from heq.core.tone.histogram import Histogram
from heq.errors import ImageError

# EMEE, AME and EME are taken over square blocks of this side.
_BLOCK = 8
# Multiples of _BLOCK, so that no block straddles two tiles. Smaller tiles fit the CPU cache better,
# but lose more time than that saves in waiting for the GIL.
_TILE_ROWS, _TILE_COLUMNS = 256, 1024
_HALO = WINDOW - 1
ON_PATCHES = "quality", "noise", "colour", "change"
# Patches are cut from this many frames of a stack.
_FRAMES_SAMPLED = 5

Frames = Sequence[AnyFrame]


class Measured(NamedTuple):
    metrics: dict[str, float]
    """Undefined ones are NaN, and equal pictures have infinite PSNR."""
    counts: Array
    """The histogram of luma, in 256 bins."""
    statistics: Array
    """What `quality` is computed from."""


class _Sums(NamedTuple):
    """The sums from which the metrics of one result are computed."""

    luma: Histogram
    blocks: Array
    """The sums of the terms of EMEE, AME and EME, and the number of blocks."""
    fidelity: Array
    """The squared error, the number of samples, the sum of SSIM, and the number of windows."""
    clipped: int
    luma_before: Histogram

    def plus(self, other: _Sums) -> _Sums:
        return _Sums(*map(operator.add, self, other))

    def metrics(self) -> dict[str, float]:
        mean, variance = moments(self.luma)
        emee, ame, eme, blocks = self.blocks.tolist()
        squared_error, samples, similarity, windows = self.fidelity.tolist()
        return {
            "mean": mean,
            "std": math.sqrt(variance),
            "entropy": entropy(self.luma.counts),
            "ambe": abs(mean - moments(self.luma_before)[0]),
            "psnr": _decibels(255**2) - _decibels(_mean(squared_error, samples)),
            "ssim": _mean(similarity, windows),
            "emee": _mean(emee, blocks),
            "ame": _mean(ame, blocks),
            "contrast": _decibels(variance),
            "clipped": _mean(self.clipped, self.luma.total),
            "eme": _mean(eme, blocks),
        }


def measure_all(
    results: Sequence[Frames],
    original: Frames,
    reference: Frames | None = None,
    masks: Frames = (),
    with_patches: bool = True,
) -> list[Measured]:
    """Measures several results in one pass, reading each row of each frame once and in order.

    `masks` is empty, or holds one mask for all frames, or one for each. Without patches, the
    metrics that need them are undefined.
    """
    for result in results:
        check_comparable(result, original, reference)
    totals: list[_Sums] = []
    samples: list[Array] = []
    for number, before in enumerate(original):
        frames = [result[number] for result in results]
        truth = (reference or original)[number]
        mask = masks[number % len(masks)] if masks else None
        if mask is not None and mask.size != before.size:
            raise ImageError(f"the mask is {_size(mask)} but the image is {_size(before)}")
        of_tile = partial(_sums_of_tile, frames, before, truth, mask)
        for rows, chunks in _chunks(filter(None, [before, truth, mask, *frames])):
            parts = in_parallel(of_tile, _tiles(rows, chunks)) + ([totals] if totals else [])
            totals = [reduce(_Sums.plus, each) for each in zip(*parts, strict=True)]
            if with_patches and number in patches.evenly(len(original), _FRAMES_SAMPLED):
                pictures = [chunks[each] for each in (before, *frames)]
                samples += patches.cut(pictures, chunks[mask] if mask else None, rows, before.size)
    if not samples:
        undefined = dict.fromkeys(ON_PATCHES, math.nan)
        return [
            Measured(each.metrics() | undefined, each.luma.counts, np.empty(0)) for each in totals
        ]
    return _measured(totals, patches.Patches.of(np.concatenate(samples, axis=-1)))


def check_comparable(result: Frames, original: Frames, reference: Frames | None) -> None:
    """Pictures must have the same frames, sizes and bands, but colour compares with grey."""
    for role, others in ("original", original), ("reference", reference or original):
        if len(result) != len(others):
            raise ImageError(f"it has {len(result)} frames but the {role} has {len(others)}")
        for frame, other in zip(result, others, strict=True):
            if frame.size != other.size:
                raise ImageError(f"it is {_size(frame)} but the {role} is {_size(other)}")
            kinds = frame.kind, other.kind
            if kinds[0].bands != kinds[1].bands and ColourModel.BANDS in (
                each.model for each in kinds
            ):
                raise ImageError(f"it is {frame.kind} but the {role} is {other.kind}")


def moments(histogram: Histogram) -> tuple[float, float]:
    """The mean and the population variance."""
    if histogram.total == 0:
        return math.nan, math.nan
    mean = histogram.average(histogram.levels)
    return mean, histogram.average((histogram.levels - mean) ** 2)


def entropy(counts: Array) -> float:
    """Shannon entropy, in bits."""
    if not counts.any():
        return math.nan
    shares = counts[counts > 0] / counts.sum()
    return float(np.sum(shares * np.log2(1 / shares)))


class _Tile(NamedTuple):
    """The same rectangle of every frame, with a halo above and to the left for SSIM's windows."""

    chunks: dict[AnyFrame, Frame]
    window: tuple[slice, slice]
    own: tuple[slice, slice]
    """The part of the window that is not halo."""

    def of(self, frame: AnyFrame) -> Frame:
        return self.chunks[frame].crop(self.window)


def _chunks(frames: Iterable[AnyFrame]) -> Iterator[tuple[slice, dict[AnyFrame, Frame]]]:
    """Yields the rows of each chunk in turn, and those rows of every frame below a halo."""
    frames = list(dict.fromkeys(frames))
    chunks: dict[AnyFrame, Frame] = {}
    for rows in max((list(chunk_rows(frame)) for frame in frames), key=len):
        for frame in frames:
            chunk = frame.rows(rows)
            above_it = [chunks[frame].rows(slice(-_HALO, None))] if rows.start else []
            chunks[frame] = join_rows([*above_it, chunk])
        yield rows, chunks


def _tiles(rows: slice, chunks: dict[AnyFrame, Frame]) -> list[_Tile]:
    height, width = next(iter(chunks.values())).size
    return [
        _Tile(chunks, (down, across), (own_down, own_across))
        for down, own_down in _tile_slices(_HALO if rows.start else 0, height, _TILE_ROWS)
        for across, own_across in _tile_slices(0, width, _TILE_COLUMNS)
    ]


def _tile_slices(start: int, stop: int, step: int) -> Iterator[tuple[slice, slice]]:
    """Along one axis, each tile's slice with its halo, and the part of that without the halo."""
    for first in range(start, stop, step):
        shared = min(_HALO, first)
        yield slice(first - shared, first + step), slice(shared, None)


def _sums_of_tile(
    results: Frames, original: AnyFrame, reference: AnyFrame, mask: AnyFrame | None, tile: _Tile
) -> list[_Sums]:
    marked = None if mask is None else tile.of(mask).marked()
    baseline = _TileBaseline(tile.of(original), tile.of(reference), marked, tile.own)
    return [baseline.sums(tile.of(result)) for result in results]


class _Before(NamedTuple):
    """The original's luma in one tile."""

    histogram: Histogram
    ends: list[tuple[int, int, Array]]
    """A band, 0 or 255, and the flat indices of the counted pixels that have that level."""
    counted: list[Mask | None]


class _TileBaseline:
    """One tile of the original and the reference. It caches the work that all results share."""

    def __init__(
        self, original: Frame, reference: Frame, mask: Mask | None, own: tuple[slice, slice]
    ) -> None:
        self._original, self._reference, self._mask, self._own = original, reference, mask, own
        self._befores: dict[ColourModel, _Before] = {}
        self._references: dict[tuple[ColourModel, int, bytes | None], FidelityReference] = {}

    def sums(self, result: Frame) -> _Sums:
        result = _grey_if_other_is(self._original, result)
        before, ends, counted = self._before(result)
        lumas = _lumas(result.crop(self._own))
        blocks = sum(map(_block_contrasts, lumas, counted), np.zeros(4))
        fidelity = sum(self._fidelities(_grey_if_other_is(self._reference, result)), np.zeros(4))
        luma = _histogram(lumas, counted)
        still_clipped = sum(np.count_nonzero(lumas[n].take(at) == end) for n, end, at in ends)
        clipped = int(luma.counts[0] + luma.counts[255] - still_clipped)
        return _Sums(luma, blocks, fidelity, clipped, before)

    def _before(self, result: Frame) -> _Before:
        if result.model not in self._befores:
            original = _grey_if_other_is(result, self._original).crop(self._own)
            mask = None if self._mask is None else self._mask[self._own]
            counted = [
                _intersect(original.has_data(band), mask) for band in range(original.kind.bands)
            ]
            histogram = _histogram(lumas := _lumas(original), counted)
            ends = [
                (band, end, np.flatnonzero(luma == end if own is None else (luma == end) & own))
                for band, (luma, own) in enumerate(zip(lumas, counted, strict=False))
                for end in (0, 255)
                if histogram.counts[end]
            ]
            self._befores[result.model] = _Before(histogram, ends, counted)
        return self._befores[result.model]

    def _fidelities(self, result: Frame) -> Iterator[Array]:
        """The PSNR and SSIM sums. R, G and B share a nodata mask, so they are measured together."""
        step = 3 if result.model is self._reference.model is ColourModel.RGB else 1
        for band in range(0, result.kind.bands, step):
            bands, data = np.s_[..., band : band + step], result.has_data(band)
            key = result.model, band, None if data is None else data.tobytes()
            if key not in self._references:
                reference = _grey_if_other_is(result, self._reference)
                counted = _intersect(_intersect(reference.has_data(band), self._mask), data)
                self._references[key] = FidelityReference(on_255(reference.pixels[bands]), counted)
            yield self._references[key].sums(on_255(result.pixels[bands]), self._own)


def _measured(totals: Sequence[_Sums], found: patches.Patches) -> list[Measured]:
    """The patches have the original before the results."""
    summed = [each.metrics() for each in totals]
    counts = np.array([totals[0].luma_before.counts, *(each.luma.counts for each in totals)])
    rows = quality.statistics(found, counts, np.array([0, *(each["clipped"] for each in summed)]))
    sampled = np.array([quality.rate(rows), found.noise, found.colour, found.change]).T.tolist()
    return [
        Measured(own | dict(zip(ON_PATCHES, sampled[n], strict=True)), counts[n], rows[n])
        for n, own in enumerate(summed, 1)
    ]


def _grey_if_other_is(other: Frame, frame: Frame) -> Frame:
    """Converts `frame` to grey if `other` is grey, so that the two can be compared."""
    return to_gray(frame) if other.model is ColourModel.GRAY else frame


def _intersect(first: Mask | None, second: Mask | None) -> Mask | None:
    return second if first is None else first if second is None else first & second


def _lumas(frame: Frame) -> list[Array]:
    """The frame's 8-bit luma plane, or a plane for each band if the bands are not RGB."""
    if frame.model is ColourModel.RGB and frame.pixels.dtype == UINT8:
        return [cv2.cvtColor(frame.pixels, cv2.COLOR_RGB2GRAY)]
    planes = np.moveaxis(on_255(frame.pixels), 2, 0)
    if frame.model is ColourModel.RGB:
        planes = colour.luma(planes)[None]
    return list(planes if planes.dtype == UINT8 else to_samples(planes, UINT8))


def _histogram(lumas: Sequence[Array], counted: Sequence[Mask | None]) -> Histogram:
    return reduce(operator.add, map(Histogram.of, lumas, counted))


def _block_contrasts(luma: Array, counted: Mask | None) -> Array:
    """The sums for `_Sums.blocks`, over the whole blocks in which every pixel is counted."""
    low, high = _over_blocks(luma, np.minimum), _over_blocks(luma, np.maximum)
    if counted is not None:
        whole = _over_blocks(counted, np.logical_and)
        low, high = low[whole], high[whole]
    terms = _contrast_terms().take(high.astype(np.intp) << 8 | low, axis=1)
    return np.array([*terms.sum(axis=1), len(low)])


@cache
def _contrast_terms() -> Array:
    """The terms of EMEE, AME and EME, for each pair of a block's highest and lowest level."""
    high, low = np.indices((256, 256)).reshape(2, -1)
    ratios = np.stack([high / (low + 1), (high - low) / (high + low + 1)])
    entropies = ratios * np.log(np.where(ratios > 0, ratios, 1))
    return np.vstack([entropies, 20 * np.log10((high + 1) / (low + 1))])


def _over_blocks(plane: Array, extreme: np.ufunc) -> Array:
    """Reduces each whole block to one value, such as its minimum."""
    rows, columns = (length // _BLOCK for length in plane.shape)
    bands = plane[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns * _BLOCK)
    lines = extreme.reduce(bands, axis=1).reshape(-1, _BLOCK)
    # NumPy is slow along a short last axis, hence the copy.
    return extreme.reduce(lines.T.copy(), axis=0)


def _mean(total: float, count: float) -> float:
    return total / count if count else math.nan


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf


def _size(frame: AnyFrame) -> str:
    return f"{frame.size[1]}x{frame.size[0]}"
