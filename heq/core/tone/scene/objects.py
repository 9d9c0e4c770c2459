"""Objects that lie far beyond most of a frame's levels, as against hot and dead pixels or lines."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import cv2
import numpy as np

from heq.core.image.frame import CHUNK_ROWS, Array, Mask, Span, with_halo
from heq.core.image.stack import Chunk
from heq.core.tone.histogram import Histogram

# The bulk of a frame lies between these percentiles. A level is far if it lies this many times the
# bulk's width beyond it.
_BULK, _FAR = (Fraction(5), Fraction(95)), 2
# An object has at least this many pixels that touch. Hot pixels do not form such groups by chance.
OBJECT_PIXELS = 9
# Those are the pixels that have this share of the height of its peak above the bulk.
_PEAK_SHARE = 1 / 3
_SQUARE = np.ones((3, 3), np.uint8)
_LINES = np.ones((1, OBJECT_PIXELS), np.uint8), np.ones((OBJECT_PIXELS, 1), np.uint8)


def bulk_of(histogram: Histogram) -> Span:
    return histogram.percentiles(*_BULK)


def near(bulk: Span) -> Span:
    """The levels that are not far from the bulk."""
    reach = _FAR * (bulk.high - bulk.low)
    return Span(bulk.low - reach, bulk.high + reach)


def farthest_object(chunk: Chunk, band: int, ground: float, limit: float, sign: int) -> float:
    """The level of the brightest object beyond `limit`, or with a `sign` of -1 of the darkest.

    `ground` is the bulk's end on that side. Without such an object, the result is `limit`.
    """
    farthest = sign * limit
    for heights in _beyond(chunk, band, limit, sign):
        cut = np.inf
        while (peak := heights.max(where=heights <= cut, initial=-np.inf)) > farthest:
            cut = max(sign * ground * (1 - _PEAK_SHARE) + peak * _PEAK_SHARE, sign * limit)
            is_object = _objects(heights > cut) & (heights <= peak)
            farthest = heights.max(where=is_object, initial=farthest)
            if is_object.any() or cut >= peak:
                break
    return sign * float(farthest)


def _beyond(chunk: Chunk, band: int, limit: float, sign: int) -> Iterator[Array]:
    """Strip by strip, the counted levels beyond the limit times the sign, and elsewhere -inf.

    Such pixels are few, so each run of rows or columns without any is shortened to one.
    """
    plane, (_, counted) = chunk.frame.pixels[..., band], chunk.masks(band)
    bound = limit if plane.dtype.kind == "f" else sign * int(np.floor(sign * limit))
    for top in range(chunk.own.start, chunk.own.stop, CHUNK_ROWS):
        rows, _ = with_halo(slice(top, top + CHUNK_ROWS), OBJECT_PIXELS, len(plane))
        is_far = plane[rows] > bound if sign > 0 else plane[rows] < bound
        if counted is not None:
            is_far &= counted[rows]
        if is_far.any():
            kept = np.ix_(_lines_to_keep(is_far), _lines_to_keep(is_far.T))
            yield np.where(is_far[kept], sign * plane[rows][kept].astype(np.float64), -np.inf)


def _lines_to_keep(marked: Mask) -> Array:
    """The rows that have a mark, and the row after each."""
    has_mark = np.asarray(marked.any(axis=1))
    return has_mark | np.r_[False, has_mark[:-1]]


def _objects(marked: Mask) -> Mask:
    """The marked pixels that form objects. Rows and columns of one or two pixels' width do not."""
    marks = marked.view(np.uint8)
    across, down, solid = (
        cv2.morphologyEx(marks, cv2.MORPH_OPEN, shape, borderValue=(0,)).view(bool)
        for shape in (*_LINES, _SQUARE)
    )
    kept = (marked & ~(across | down)) | solid
    labels: Array = cv2.connectedComponents(kept.view(np.uint8))[1]
    is_object = np.bincount(labels[marked], minlength=1) >= OBJECT_PIXELS
    is_object[0] = False
    return np.asarray(is_object[labels])
